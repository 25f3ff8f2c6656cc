package e2e

import (
	"fmt"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"cairn/internal/lab"
	"cairn/internal/lab/labtest"
)

// reloadWith replaces the host's configuration and runs `cairn reload`.
func reloadWith(t *testing.T, h *labtest.Host, config string) result {
	t.Helper()
	writeConfig(t, h, config)
	return run(t, cli("reload", "--socket", h.File("sock")))
}

func mustReload(t *testing.T, h *labtest.Host, config string, mentions ...string) {
	t.Helper()
	r := reloadWith(t, h, config)
	if r.code != 0 {
		t.Fatalf("reload: %+v", r)
	}
	mustMention(t, "the report", strings.Join(strings.Fields(r.stdout), " "), mentions...)
}

func routeVia(prefix, via string) string {
	return fmt.Sprintf("[[route]]\nprefix = %q\nvia = [%q]\n", prefix, via)
}

// a ── router ── b, which also holds 9.1 and 10.1
func TestReloadLosesNoPacket(t *testing.T) {
	t.Parallel()
	n := newLine(t)
	hold(n.b, 9, 1)
	hold(n.b, 10, 1)
	n.b.AddAddrs("eth0", on(2, 3)...)
	kept := func(host int) string { return routeVia(ipv4.subnet(9), ipv4.addr(2, host)) }
	extra := routeVia(ipv4.subnet(10), ipv4.addr(2, 2))
	cairn := n.start(kept(2))
	n.a.Reach(ipv4.addr(9, 1), ipv4.addr(2, 3))

	stopPinging := keepPinging(t, n.a, []string{ipv4.addr(9, 1)})
	for range 5 {
		mustReload(t, n.router, lineConfig+kept(3)+extra, "changed route.via 198.18.9.0/24 198.18.2.2 198.18.2.3", "added route 198.18.10.0/24")
		n.a.Expect(lab.Ping{To: ipv4.addr(10, 1)}, lab.Echoed, ipv4.addr(10, 1))
		mustReload(t, n.router, lineConfig+kept(2), "removed route 198.18.10.0/24")
		equal(t, "the removed route's action", cairn.Lookup(ipv4.addr(10, 1))[0].Action, "unreachable")
	}
	mustReload(t, n.router, lineConfig+kept(2), "nothing has changed")

	mustFail(t, reloadWith(t, n.router, lineConfig+extra+"metric = 1"), "nothing was changed", "router.toml:8", "metric")
	mustFail(t, reloadWith(t, n.router, "log.format = 'json'\n"+lineConfig+"idle = 'spin'\n"+extra), "restart", "log.format, dataplane.idle")
	mustFail(t, reloadWith(t, n.router, "api.metrics = '198.18.2.2:9806'\n"+lineConfig+extra), "api.metrics")
	equal(t, "the action after refused reloads", cairn.Lookup(ipv4.addr(10, 1))[0].Action, "unreachable")

	writeConfig(t, n.router, "log.level = 'error'\n"+lineConfig+kept(2)+extra)
	logged := cairn.Log()
	if err := cairn.Signal(syscall.SIGHUP); err != nil {
		t.Fatal(err)
	}
	cairn.AwaitAction(ipv4.addr(10, 1), "forward")
	stopPinging()
	cairn.Stop()
	equal(t, "the log once only errors are wanted", cairn.Log(), logged)
}

// a ── relay ══ s1 ── e1, where the Relay starts as a plain router.
func TestReloadMakesARelay(t *testing.T) {
	t.Parallel()
	l := labtest.New(t)
	relay, s1 := l.Host("relay"), l.Host("s1")
	a := attach(l, relay, "edge", "a", 1)
	attach(l, s1, "edge", "e1", ep1)
	l.Connect(relay.End("core", on(3, 1)...), s1.End("core", on(3, 2)...))
	cairn := relay.StartCairn(binary, "dataplane.interfaces = ['edge', 'core']")
	s1.StartCairn(binary, serverConfig(ipv4.addr(3, 2), ipv4.addr(3, 1), ""))

	for _, step := range []struct {
		underlay family
		settings string
	}{{ipv4, ""}, {ipv4, "encapsulation = 'ip'"}, {ipv6, "path_mtu = 1500"}} {
		near, far := step.underlay.addr(3, 1), step.underlay.addr(3, 2)
		mustReload(t, s1, serverConfig(far, near, step.settings))
		mustReload(t, relay, relayConfig(near, virtualPrefixes, step.settings)+mappings(far, ipv4.subnet(ep1)), "overlay")
		a.Reach(ipv4.addr(ep1, 2))
		a.Datagram(relay, near, 4000) // its fragments come by the tun device
	}
	mustReload(t, relay, "dataplane.interfaces = ['edge', 'core']", "removed overlay")
	equal(t, "the action with no overlay", cairn.Lookup(ipv4.addr(ep1, 2))[0].Action, "unreachable")
}

// A peering is a router with a BIRD of each kind. The transit peer announces
// the others' prefixes too, so a prefix's action shows who is being believed.
//
//	transit 3.2, server 3.3, node 3.4 ── switch ── 3.1 router
type peering struct {
	router                *labtest.Host
	transit, server, node *labtest.BIRD
}

const (
	peeringPassword = "correct-horse-battery"
	plainID         = "2001:db8:5:0:2000:0:1:87"
	zeroEndedID     = "2001:db8:5:0:2000:0:1:0" // no neutral mode can restore it

	peeringPorts   = "[dataplane]\ninterfaces = ['core']\n"
	peeringBGP     = "[bgp]\nasn = 64500\nrouter_id = '198.18.3.1'\n"
	transitSession = "[[bgp.neighbor]]\naddress = '198.18.3.2'\nasn = 64502\npassive = true\n"
	serverSession  = "[[bgp.neighbor]]\naddress = '198.18.3.3'\nasn = 64503\npassive = true\nkind = 'server'\n"
	nodeSession    = "[[bgp.neighbor]]\naddress = '198.18.3.4'\nasn = 64504\npassive = true\nkind = 'ila'\n"
)

func newPeering(t *testing.T) *peering {
	t.Helper()
	l := labtest.New(t)
	hosts := []*labtest.Host{l.Host("router"), l.Host("transit"), l.Host("server"), l.Host("node")}
	var ends []lab.End
	for i, h := range hosts {
		ends = append(ends, h.End("core", on(3, i+1)...))
	}
	l.Bridge("switch", ends)
	speak := func(host int) *labtest.BIRD {
		return hosts[host-1].BIRD(fmt.Sprintf(`
			router id 198.18.3.%[1]d;
			protocol static four { ipv4; route 198.18.64.0/24 blackhole; route 198.18.65.0/24 blackhole; }
			protocol static six { ipv6; route %[2]s/128 blackhole; route %[3]s/128 blackhole; }
			protocol bgp cairn {
				local 198.18.3.%[1]d as 6450%[1]d; neighbor 198.18.3.1 as 64500;
				connect delay time 1; connect retry time 1; error wait time 1, 1; graceful restart on;
				ipv4 { import all; export where source = RTS_STATIC; };
				ipv6 { import all; export where source = RTS_STATIC; next hop address 2001:db8:3::%[1]d; };
			}`, host, plainID, zeroEndedID))
	}
	return &peering{hosts[0], speak(2), speak(3), speak(4)}
}

func overlayOf(vp string) string {
	return fmt.Sprintf("[overlay]\nrole = 'relay'\nlocators = ['198.18.3.1']\nprefixes = [%q]\n", vp)
}

func sessionsBegun(bird *labtest.BIRD, cairn *labtest.Cairn, host int) int {
	if !bird.Established("cairn") {
		return -1
	}
	return len(regexp.MustCompile(`session up.*"`+ipv4.addr(3, host)+`"`).FindAllString(cairn.Log(), -1))
}

func TestReloadRefilesWhatServersTaught(t *testing.T) {
	t.Parallel()
	p := newPeering(t)
	first, second := ipv4.addr(64, 1), ipv4.addr(65, 1)
	cairn := p.router.StartCairn(binary, peeringPorts)
	mustReload(t, p.router, peeringPorts+peeringBGP+transitSession, "added bgp")
	cairn.AwaitAction(first, "forward")
	plain := cairn.Summary().Routes

	sessions := peeringPorts + peeringBGP + transitSession + serverSession
	mustReload(t, p.router, sessions+overlayOf(ipv4.subnet(64)), "added bgp.neighbor 198.18.3.3")
	equal(t, "plain routes once one is inside a VP", cairn.Summary().Routes.IPv4, plain.IPv4-1)
	cairn.AwaitAction(first, "tunnel")

	mustReload(t, p.router, sessions+overlayOf(ipv4.subnet(65)), "changed overlay.prefixes")
	cairn.AwaitAction(first, "forward")
	cairn.AwaitAction(second, "tunnel")
	equal(t, "end-user prefixes", cairn.Summary().Mappings.Overlay, 1)
	equal(t, "transit sessions", sessionsBegun(p.transit, cairn, 2), 1)
	equal(t, "Server sessions", sessionsBegun(p.server, cairn, 3), 1)

	p.transit.Birdc("disable four")
	cairn.AwaitAction(first, "unreachable")
	p.server.Birdc("disable four")
	cairn.AwaitAction(second, "unreachable")

	p.server.Birdc("enable four")
	cairn.AwaitAction(second, "tunnel")
	knowsVP := func() bool { return strings.Contains(p.transit.Birdc("show route protocol cairn"), ipv4.subnet(65)) }
	labtest.Eventually(t, "the VP to be announced", knowsVP)
	mustReload(t, p.router, peeringPorts+overlayOf(ipv4.subnet(65)), "removed bgp")
	for _, d := range cairn.Lookup(second, plainID) {
		equal(t, "the action with no BGP for "+d.Address, d.Action, "unreachable")
	}
	labtest.Eventually(t, "the VP to be withdrawn", func() bool { return !knowsVP() })

	mustReload(t, p.router, sessions+overlayOf(ipv4.subnet(65)), "added bgp")
	cairn.AwaitAction(second, "tunnel")
}

func TestReloadRefilesIdentifiers(t *testing.T) {
	t.Parallel()
	p := newPeering(t)
	domain := func(sir, checksum string) string {
		return peeringPorts + peeringBGP + transitSession + nodeSession + fmt.Sprintf("[[ila.domain]]\nsir = %q\nchecksum = %q\n", sir, checksum)
	}
	cairn := p.router.StartCairn(binary, domain(ipv6.subnet(6), "no-action"))
	cairn.AwaitAction(plainID, "forward")
	cairn.AwaitAction(zeroEndedID, "forward")

	mustReload(t, p.router, domain(ipv6.subnet(5), "no-action"), "added ila.domain", "removed ila.domain")
	cairn.AwaitAction(plainID, "ila")
	cairn.AwaitAction(zeroEndedID, "ila")

	mustReload(t, p.router, domain(ipv6.subnet(5), "neutral-map"), "changed ila.domain.checksum")
	equal(t, "the action for an identifier that no longer fits", cairn.Lookup(zeroEndedID)[0].Action, "unreachable")
	mustReload(t, p.router, domain(ipv6.subnet(5), "no-action"))
	equal(t, "the action once it fits again", cairn.Lookup(zeroEndedID)[0].Action, "ila")

	mustReload(t, p.router, domain(ipv6.subnet(6), "no-action"))
	equal(t, "identifiers of the removed domain", cairn.Summary().Mappings.ILA, 0)
	cairn.AwaitAction(plainID, "forward")
	equal(t, "the node's sessions", sessionsBegun(p.node, cairn, 4), 1)
}
