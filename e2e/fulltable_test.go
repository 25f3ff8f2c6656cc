package e2e

import (
	"context"
	"fmt"
	"net/netip"
	"strings"
	"sync"
	"testing"
	"time"

	"cairn/internal/dataset"
	"cairn/internal/lab"
	"cairn/internal/lab/labtest"
)

const (
	maxResident  = 700_000_000
	loadPatience = 5 * time.Minute
)

// The main job, at full size. It is not parallel, to have the machine to itself.
//
//	a ── relay ── switch ─┬─ server ── e1 64.2    BIRD announces subnet 64
//	1.2    3.1            │  3.2
//	                      └─ transit, with 9.1    BIRD announces subnet 9 and the Internet
//	                         3.3
//
// The Internet's prefixes are only looked up. Packets go to e1 and 9.1 alone.
func TestFullInternetTable(t *testing.T) {
	if testing.Short() {
		t.Skip("takes most of a minute")
	}
	l := labtest.New(t)
	table, isReal, err := dataset.Internet()
	if err != nil {
		t.Fatal(err)
	}
	relay, server, transit := l.Host("relay"), l.Host("server"), l.Host("transit")
	a := attach(l, relay, "edge", "a", 1)
	attach(l, server, "edge", "e1", ep1)
	l.Bridge("switch", []lab.End{relay.End("core", on(3, 1)...), server.End("core", on(3, 2)...), transit.End("core", on(3, 3)...)})
	hold(transit, 9, 1)
	routeAll(transit, 3)

	cairn := relay.StartCairn(binary, relayConfig(ipv4.addr(3, 1), virtualPrefixes, "")+relayNeighbours)
	server.StartCairn(binary, serverConfig(ipv4.addr(3, 2), ipv4.addr(3, 1), ""))
	var lasting, passing []netip.Prefix
	for i, p := range table {
		if i%100 == 0 {
			passing = append(passing, p)
		} else {
			lasting = append(lasting, p)
		}
	}
	serverBIRD := server.BIRD(birdSpeaker(2, ep1))
	transitBIRD := transit.BIRD(birdSpeaker(3, 9) + birdRoutes("lasting", "disabled;", lasting) + birdRoutes("passing", "disabled;", passing))
	for _, f := range families {
		cairn.AwaitAction(f.addr(ep1, 2), "tunnel")
		cairn.AwaitAction(f.addr(9, 1), "forward")
	}
	base := cairn.Summary().Routes
	awaitTable := func(prefixes []netip.Prefix) {
		t.Helper()
		want := base
		for _, p := range prefixes {
			if p.Addr().Is4() {
				want.IPv4++
			} else {
				want.IPv6++
			}
		}
		labtest.Within(t, loadPatience, fmt.Sprintf("%+v routes", want), func() bool { return cairn.Summary().Routes == want })
	}

	stopPinging := keepPinging(t, a, append(both(ep1, 2), both(9, 1)...))
	began := time.Now()
	transitBIRD.Birdc("enable all")
	awaitTable(table)
	t.Logf("learned %d prefixes (real: %v) in %v", len(table), isReal, time.Since(began).Round(time.Second))
	addrs := append(sampleAddresses(lasting), sampleAddresses(passing)...)
	newModel(table).check(t, cairn, addrs)

	transitBIRD.Birdc(`disable "passing*"`)
	awaitTable(lasting)
	newModel(lasting).check(t, cairn, addrs)
	t.Logf("%d pings were sent meanwhile", stopPinging())

	serverBIRD.Birdc(`disable "own*"`)
	transitBIRD.Birdc(`disable "own*"`)
	for _, f := range families {
		for _, withdrawn := range []string{f.addr(ep1, 2), f.addr(9, 1)} {
			cairn.AwaitAction(withdrawn, "unreachable")
			expectUnreachable(t, a, withdrawn, f.addr(1, 1))
		}
	}

	peak := memoryOf(t, cairn.PID(), "VmHWM")
	t.Logf("the forwarding process peaked at %d MB", peak/1e6)
	if peak >= maxResident {
		t.Errorf("that is not under %d MB", int(maxResident/1e6))
	}
}

// A Server's session carries both families, since its address is its locator.
const relayNeighbours = `
	[bgp]
	asn = 64500
	router_id = "198.18.3.1"
	[[bgp.neighbor]]
	address = "198.18.3.2"
	asn = 64502
	kind = "server"
	[[bgp.neighbor]]
	address = "198.18.3.3"
	asn = 64503
	kind = "transit"
`

// birdSpeaker peers a host of subnet 3 with the Relay, and announces one subnet.
func birdSpeaker(host, subnet int) string {
	own := []netip.Prefix{netip.MustParsePrefix(ipv4.subnet(subnet)), netip.MustParsePrefix(ipv6.subnet(subnet))}
	return fmt.Sprintf(`
		router id %[1]s;
		protocol bgp relay {
			local %[1]s as %[3]d;
			neighbor 198.18.3.1 as 64500;
			connect delay time 1;
			error wait time 1, 2;
			ipv4 { import none; export all; };
			ipv6 { import none; export all; next hop address %[2]s; };
		}
	`, ipv4.addr(3, host), ipv6.addr(3, host), 64500+host) + birdRoutes("own", "", own)
}

// birdRoutes makes the static protocols NAME4 and NAME6.
func birdRoutes(name, options string, prefixes []netip.Prefix) string {
	var config strings.Builder
	for _, version := range []int{4, 6} {
		fmt.Fprintf(&config, "protocol static %s%d { ipv%[2]d; %s\n", name, version, options)
		for _, p := range prefixes {
			if p.Addr().Is4() == (version == 4) {
				fmt.Fprintf(&config, "route %s blackhole;\n", p)
			}
		}
		config.WriteString("}\n")
	}
	return config.String()
}

// keepPinging pings the targets in turn, and fails the test if a single request
// goes unanswered. The function that it returns stops it and gives the count.
func keepPinging(t *testing.T, from *labtest.Host, targets []string) func() int {
	const interval, most = 10 * time.Millisecond, 100_000
	running, cancel := context.WithCancel(t.Context())
	var pinger sync.WaitGroup
	sent := 0
	pinger.Go(func() {
		// The last ping is waited for even after the stop, or its loss would go unseen.
		for ; sent < most && running.Err() == nil; sent++ {
			reply, err := from.Host.Ping(context.Background(), lab.Ping{To: targets[sent%len(targets)]})
			if err != nil || reply.Outcome != lab.Echoed {
				t.Errorf("ping number %d: %v, %v", sent+1, reply, err)
				return
			}
			time.Sleep(interval)
		}
	})
	stop := func() int {
		cancel()
		pinger.Wait()
		return sent
	}
	t.Cleanup(func() { stop() })
	return stop
}
