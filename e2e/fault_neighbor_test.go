package e2e

import (
	"net"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/vishvananda/netlink"

	"cairn/internal/lab"
	"cairn/internal/lab/labtest"
)

const threePorts = "dataplane.interfaces = ['west', 'east', 'south']\n"

// b is an on-link host as 2.7. As 2.2 it is the gateway to 9.1, and beside c to
// 10.1; far holds both. The flows are one-way, so b never speaks first.
//
//	a ── router ─┬─ switch ── b ─┬─ far
//	             └─────────── c ─┘
func TestFaultNeighborVanishesReturnsAndChangesMAC(t *testing.T) {
	eachFamily(t, func(t *testing.T, f family) {
		l := labtest.New(t)
		router, b, far := l.Host("router"), l.Host("b"), l.Host("far")
		a, c := attach(l, router, "west", "a", 1), attach(l, router, "south", "c", 3)
		sw := l.Bridge("switch", []lab.End{router.End("east", on(2, 1)...), b.End("eth0", append(on(2, 2), on(2, 7)...)...)})
		for subnet, gateway := range map[int]*labtest.Host{4: b, 5: c} {
			l.Connect(gateway.End("eth1", on(subnet, 1)...), far.End(gateway.Name(), on(subnet, 2)...))
			gateway.Forward()
			gateway.Route(f.everywhere, f.addr(subnet, 2))
		}
		hold(far, 9, 1)
		hold(far, 10, 1)
		router.Route(f.subnet(9), f.addr(2, 2))
		router.Route(f.subnet(10), f.addr(2, 2), f.addr(3, 2))
		for timer, value := range map[string]string{"base_reachable_time_ms": "200", "delay_first_probe_time": "0", "retrans_time_ms": "100"} {
			router.Sysctl("net/"+strings.ToLower(f.name)+"/neigh/east/"+timer, value)
		}
		cairn := router.StartCairn(binary, threePorts)

		bystander, spread := a.Flow(c, f.addr(3, 2)), a.Flow(far, f.addr(10, 1), lab.FlowOptions{Ports: 32})
		flows := []*labtest.Flow{a.Flow(b, f.addr(2, 7)), a.Flow(far, f.addr(9, 1)), spread}
		expectWhole := func() {
			t.Helper()
			labtest.Eventually(t, "both members", func() bool { return len(cairn.Lookup(f.addr(10, 1))[0].Via) == 2 })
			for _, flow := range flows {
				flow.Await()
			}
		}
		expectWhole()
		cairn.WatchLeaks()

		must(t, sw.SetLink("port1", false)) // the router keeps its carrier
		spread.Await()
		labtest.Eventually(t, "both of b's addresses to be forgotten", func() bool {
			return !strings.Contains(cairn.CLI("show", "neighbors"), b.MAC("eth0").String())
		})
		must(t, sw.SetLink("port1", true))
		expectWhole()

		link, err := b.Netlink().LinkByName("eth0")
		must(t, err)
		must(t, b.Netlink().LinkSetHardwareAddr(link, net.HardwareAddr{2, 0, 0, 0, 0, 0xb}))
		for _, flow := range flows {
			flow.Await()
		}
		expectWhole()

		for _, flow := range flows {
			flow.Stop()
		}
		bystander.ExpectWhole()
	})
}

// The sweeper sends to every address of b's subnet, 198.19.0.0/16 or 2001:db8:2::/64.
//
//	      a ─┬─ router ── b
//	sweeper ─┘
func TestFaultFloodToAbsentNeighbors(t *testing.T) {
	const mostUnanswered = 256 + 128 // as documented
	eachFamily(t, func(t *testing.T, f family) {
		n := newLine(t)
		sweeper := attach(n.Lab, n.router, "south", "sweeper", 3)
		swept, hosts := ipv6.subnet(2), []string{ipv6.addr(2, 11), ipv6.addr(2, 12), ipv6.addr(2, 13), ipv6.addr(2, 14)}
		if f == ipv4 {
			swept, hosts = "198.19.0.0/16", []string{"198.19.0.11", "198.19.0.12", "198.19.0.13", "198.19.0.14"}
			n.router.AddAddrs("east", "198.19.0.1/16")
		}
		// An address comes to b only when it is wanted, or the sweep might find it first.
		arrive := func(addr string) string {
			n.b.AddAddrs("eth0", addr+map[family]string{ipv4: "/16", ipv6: "/64"}[f])
			return addr
		}
		known, newcomer, gateway, latecomer := arrive(hosts[0]), hosts[1], hosts[2], hosts[3]
		hold(n.b, 9, 1)
		cairn := n.router.StartCairn(binary, threePorts)
		bystander := n.a.Flow(n.b, known)
		bystander.Await()
		cairn.WatchLeaks()

		// On the other links, Linux itself seeks the forged sources of what reaches its own address.
		east, err := n.router.Netlink().LinkByName("east")
		must(t, err)
		entries := func(states int) []netlink.Neigh {
			all, err := n.router.Netlink().NeighList(east.Attrs().Index, netlink.FAMILY_ALL)
			must(t, err)
			return slices.DeleteFunc(all, func(e netlink.Neigh) bool { return e.State&states == 0 })
		}
		unanswered := func() int { return len(entries(netlink.NUD_INCOMPLETE | netlink.NUD_FAILED)) }
		sweep := func(sources string, until func() bool) *lab.Process {
			flood, err := sweeper.Start("gen", sweeper.Command(binary, "gen", "--tx", "eth0", "--via", f.addr(3, 1),
				"--src", sources, "--dst", swept, "--rate", "20k", "--duration", "1m"))
			must(t, err)
			labtest.Eventually(t, "the sweep to take effect", func() bool {
				if count := unanswered(); count > mostUnanswered {
					t.Fatalf("Linux has %d unanswered entries", count)
				}
				return until()
			})
			return flood
		}

		// One sender cannot keep even the first packet from a new neighbour.
		flood := sweep(f.addr(3, 2), func() bool {
			return cairn.Metric(`cairn_dropped_packets_total{reason="hold-full"}`) > float64(labtest.Scale(2000, 100_000))
		})
		n.a.Reach(arrive(newcomer))
		_ = flood.Stop() // it was interrupted

		// Nor can many, from another port; and gateways and known hosts never wait for them.
		flood = sweep(f.addr(3, 2)+"-"+f.addr(3, 254), func() bool {
			return cairn.Metric("cairn_dropped_neighbor_requests_total") > float64(labtest.Scale(2000, 50_000))
		})
		n.router.Route(f.subnet(9), arrive(gateway))
		flow := n.a.Flow(n.b, f.addr(9, 1))
		flow.Await()
		flow.Stop()
		flow = n.a.Flow(n.b, arrive(latecomer), lab.FlowOptions{Interval: 100 * time.Millisecond}) // slowly, so that all can be held
		flow.Await()
		flow.ExpectWhole()
		n.router.Run("ip", "neigh", "change", known, "dev", "east", "nud", "stale")
		labtest.Eventually(t, "the known host to be confirmed", func() bool {
			return !slices.ContainsFunc(entries(netlink.NUD_STALE), func(e netlink.Neigh) bool { return e.IP.String() == known })
		})
		equal(t, "the sweep ended early", flood.Exited(), false)
		_ = flood.Stop()

		bystander.ExpectWhole()
		labtest.Eventually(t, "all to drain", func() bool { return cairn.Metric("cairn_held_packets") == 0 && unanswered() == 0 })
	})
}
