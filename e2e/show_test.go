package e2e

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"cairn/internal/lab"
	"cairn/internal/lab/labtest"
)

// shown runs a command with --json, and decodes the list as a script would.
func shown[Item any](t *testing.T, cairn *labtest.Cairn, args ...string) (items []Item) {
	t.Helper()
	out := cairn.CLI(append(args, "--json")...)
	if err := json.Unmarshal([]byte(out), &items); err != nil || items == nil {
		t.Fatalf("cairn %v: %v in:\n%s", args, err, out)
	}
	return items
}

// mustShow runs a command, and looks for phrases whatever the columns' widths.
func mustShow(t *testing.T, cairn *labtest.Cairn, command string, phrases ...string) {
	t.Helper()
	mustMention(t, command, strings.Join(strings.Fields(cairn.CLI(strings.Fields(command)...)), " "), phrases...)
}

const shownConfig = `
	[[route]]
	prefix = "198.18.9.0/24"
	via = ["198.18.3.3"]
	[[route]]
	prefix = "198.18.9.0/25"
	via = ["203.0.113.1"]
	[[ila.domain]]
	sir = "2001:db8:5::/64"
	locators = ["2001:db8:a:1::/64"]
	[[ila.mapping]]
	address = "2001:db8:5:0:2000:0:1:87"
	locator = "2001:db8:a:2::/64"
`

// BIRD announces subnet 64 from the Server, and subnet 9 from the transit router.
//
//	a ── relay ── switch ─┬─ server 3.2
//	1.2    3.1            └─ transit 3.3
func TestShowAndLookup(t *testing.T) {
	t.Parallel()
	l := labtest.New(t)
	relay, server, transit := l.Host("relay"), l.Host("server"), l.Host("transit")
	a := attach(l, relay, "edge", "a", 1)
	l.Bridge("switch", []lab.End{relay.End("core", on(3, 1)...), server.End("core", on(3, 2)...), transit.End("core", on(3, 3)...)})
	routeAll(transit, 3)
	relay.Route("2001:db8:a:2::/64", ipv6.addr(3, 2), ipv6.addr(3, 3))
	relay.Reach(append(both(3, 2), both(3, 3)...)...)
	cairn := relay.StartCairn(binary, relayConfig(ipv4.addr(3, 1), virtualPrefixes, "")+relayNeighbours+shownConfig)
	mustShow(t, cairn, "show drops", "kernel", "AF_XDP")
	server.BIRD(birdSpeaker(2, ep1))
	transit.BIRD(birdSpeaker(3, 9))
	type route struct{ Prefix, Source, State string }
	labtest.Eventually(t, "the announcements", func() bool {
		return len(shown[route](t, cairn, "show", "routes", "--source", "bgp")) == 2 &&
			len(shown[route](t, cairn, "show", "mappings", "--neighbor", "198.18.3.2")) == 2
	})
	mac := func(h *labtest.Host) string {
		link, err := h.Netlink().LinkByName("core")
		if err != nil {
			t.Fatal(err)
		}
		return link.Attrs().HardwareAddr.String()
	}

	want := []route{{"198.18.9.0/24", "config", "active"}, {"198.18.9.0/24", "bgp", "beaten"}, {"198.18.9.0/25", "config", "unusable"}}
	if got := shown[route](t, cairn, "show", "routes", "--prefix", "198.18.8.0/21"); !slices.Equal(got, want) {
		t.Errorf("routes: got %v, want %v", got, want)
	}
	mustShow(t, cairn, "show routes", "198.18.1.0/24 connected active forward - edge", "198.18.64.0/18 vp active unreachable (no-ep)")
	mustShow(t, cairn, "show routes --neighbor 198.18.3.2", "Nothing matches")
	mustShow(t, cairn, "show mappings", "198.18.64.0/24 server active tunnel 198.18.3.2 198.18.3.2", "1:87/128 config active ila 2001:db8:a:2::/64")
	mustShow(t, cairn, "show neighbors --neighbor 198.18.3.2", "198.18.3.2 link", "198.18.3.2 tunnel routed core "+mac(server))
	mustShow(t, cairn, "show bgp", "198.18.3.2 64502 server established", "198.18.3.3 64503 transit established")
	mustShow(t, cairn, "show interfaces", "core up veth copy", mac(relay), "198.18.3.1/24")
	equal(t, "Clients", len(shown[struct{}](t, cairn, "show", "clients")), 0)

	mustShow(t, cairn, "lookup 198.18.9.1", "matches 198.18.9.0/24 from config", "passed over 198.18.9.0/25",
		"beat 198.18.9.0/24 from bgp (neighbour 198.18.3.3)", "next hop 198.18.3.3 on core MAC "+mac(transit), "MTU 1500")
	mustShow(t, cairn, "lookup 2001:db8:40::2", "from server (neighbour 198.18.3.2)", "beat 2001:db8:40::/42 from vp",
		"from 198.18.3.1 to 198.18.3.2, UDP port 8060", "next hop 198.18.3.2 on core MAC "+mac(server))
	mustShow(t, cairn, "lookup 2001:db8:5:0:2000:0:1:87", "50% of flows", "to 2001:db8:a:2:3000:0:1:f07f",
		"next hop 2001:db8:3::2 on core MAC "+mac(server), "next hop 2001:db8:3::3 on core MAC "+mac(transit))
	mustShow(t, cairn, "lookup 2001:db8:a:1:2000:0:1:88", "restore to 2001:db8:5:0:2000:0:1:88", "unreachable (ila-no-mapping)")

	a.Reach(ipv4.addr(3, 3))
	transit.AddAddrs("lo", ipv4.addr(holeInVP, 1)+"/32")
	expectUnreachable(t, a, ipv4.addr(holeInVP, 1), ipv4.addr(1, 1))
	cairn.AwaitDrops("no-ep", 1)
	mustShow(t, cairn, "show drops", "no-ep 1", "The kernel has dropped nothing")
	mustShow(t, cairn, "show workers", "edge:0 (copy)")
	labtest.Eventually(t, "a worker to show its load", func() bool {
		return slices.ContainsFunc(shown[map[string]any](t, cairn, "show", "workers"), func(w map[string]any) bool {
			return w["batch_fill"].(float64) >= 1 && w["ns_per_packet"].(float64) > 0 && w["busy_share"].(float64) > 0
		})
	})

	for _, wrong := range []string{"routes --source ospf", "routes --prefix 198.18.9.1/24", "mappings --neighbor x", "bgp --source bgp"} {
		equal(t, "the exit code of show "+wrong, run(t, cli(strings.Fields("show "+wrong)...)).code, 2)
	}
}

// The list is far longer than the buffers on its way, so a reader that pauses
// holds it open.
func TestShowStreamsToASlowReader(t *testing.T) {
	t.Parallel()
	const count = 30_000
	n := newLine(t)
	var config strings.Builder
	for i, addr := 0, netip.MustParseAddr("198.19.0.0"); i < count; i, addr = i+1, addr.Next() {
		fmt.Fprintf(&config, "[[route]]\nprefix = '%s/32'\nvia = ['198.18.2.2']\n", addr)
	}
	cairn := n.start(config.String())
	equal(t, "routes listed", len(shown[struct{}](t, cairn, "show", "routes", "--source", "config")), count)

	var stderr strings.Builder
	cmd := cli("show", "routes", "--json", "--socket", cairn.Socket)
	cmd.Stderr = &stderr
	pipe, err := cmd.StdoutPipe()
	if err != nil {
		t.Fatal(err)
	}
	start(t, cmd)
	reader := bufio.NewReader(pipe)
	if _, err := reader.Peek(1); err != nil {
		t.Fatal(err)
	}
	n.router.Route(ipv4.subnet(9), ipv4.addr(2, 2))
	cairn.AwaitAction(ipv4.addr(9, 1), "forward")
	cairn.Stop()

	printed, err := io.ReadAll(reader)
	equal(t, "reading the output", err, nil)
	equal(t, "the broken list parses", json.Valid(printed), false)
	equal(t, "the exit code", wait(t, cmd), 1)
	mustMention(t, "the error", stderr.String(), "incomplete")
}
