package e2e

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"

	"cairn/internal/lab"
	"cairn/internal/lab/labtest"
	"cairn/internal/lab/overlay"
	"cairn/internal/lab/transit"
	"cairn/internal/netaddr"
)

// passing returns so many host prefixes of each family, in 198.19.0.0/16 and
// 2001:db8:ffff::/48, that are new in this round. No packet is sent to them.
func passing(round, count int) (prefixes []netip.Prefix) {
	for i := round * count; i < (round+1)*count; i++ {
		prefixes = append(prefixes,
			netaddr.Host(netip.AddrFrom4([4]byte{198, 19, byte(i >> 8), byte(i)})),
			netaddr.Host(netip.MustParseAddr(fmt.Sprintf("2001:db8:ffff:%x::%x", i&0xffff, i>>16))))
	}
	return prefixes
}

// replaced calls do for this round, and undo for the round before.
func replaced(round int, do, undo func(round int)) {
	if do(round); round > 0 {
		undo(round - 1)
	}
}

// shunPathMTU has a host send what any path can carry, since discovery costs a packet.
func shunPathMTU(h *labtest.Host, links ...string) {
	h.Sysctl("net/ipv4/ip_no_pmtu_disc", "1")
	for _, link := range links {
		h.Sysctl("net/ipv6/conf/"+link+"/mtu", "1280")
	}
}

// BIRD on c announces subnet 9. The host route to 9.2 comes and goes from each source.
//
//	a ── router ─┬─ b 2.2, by a narrow link
//	             └─ c 3.2, which holds 9.1 and 9.2
func (s *soak) router() {
	n := newLine(s.t, lab.MTU(1400))
	c := attach(n.Lab, n.router, "south", "c", 3)
	hold(c, 9, 1)
	hold(c, 9, 2)
	shunPathMTU(n.a, "eth0")
	const config = threePorts + transitNeighbor
	cairn, bird := n.router.StartCairn(binary, config), c.BIRD(birdSpeaker(2, 9))
	s.add("router", cairn)
	s.ends = []*labtest.Host{n.a, n.b, c}
	s.steady = slices.Concat(s.flows(n.a, n.b, both(2, 2), small, full, fragmented), s.flows(n.a, c, append(both(9, 1), both(9, 2)...), small))
	s.connect(n.a, n.b, both(2, 2)...)
	s.connect(n.a, c, both(9, 2)...)

	const each = 50
	s.stir = func(round int) {
		fresh := func(round, source int) []netip.Prefix { return passing(3*round+source, each) }
		swings := func(round int) (netip.Prefix, string) {
			f := families[round%2]
			return netaddr.Host(netip.MustParseAddr(f.addr(9, 2))), f.addr(3, 2)
		}
		prefix, via := swings(round)
		toB := func(p netip.Prefix) string { return both(2, 2)[p.Addr().BitLen()/128] }

		replaced(round, func(round int) {
			n.router.Route(prefix.String(), via)
			for _, p := range fresh(round, 0) {
				n.router.Route(p.String(), toB(p))
			}
			cairn.CLI("route", "add", prefix.String(), via)
		}, func(round int) {
			old, _ := swings(round)
			for _, p := range append(fresh(round, 0), old) {
				n.router.Unroute(p.String())
			}
			cairn.CLI("route", "del", old.String())
		})
		bird.Reconfigure(birdSpeaker(2, 9) + birdRoutes("passing", "", append(fresh(round, 1), prefix)))
		next := config
		for _, p := range fresh(round, 2) {
			next += routeVia(p.String(), toB(p))
		}
		mustReload(s.t, n.router, next)

		var now, before []string
		for source := range 3 {
			now = append(now, fresh(round, source)[1].Addr().String())
			before = append(before, fresh(max(round, 1)-1, source)[1].Addr().String())
		}
		labtest.Eventually(s.t, "the tables to follow every source", func() bool {
			var actions string
			for _, d := range cairn.Lookup(append(now, before...)...) {
				actions += d.Action + " "
			}
			return round == 0 || actions == strings.Repeat("forward ", 3)+strings.Repeat("unreachable ", 3)
		})
	}
}

// The Clients a and b stay with s1 and s2, while mobile changes address and Server.
func (s *soak) overlay(underlay lab.Family) {
	l := labtest.New(s.t)
	n := overlay.New(l.Lab, binary, underlay)
	in := n.Instance()
	relay, servers := in.Relay("relay"), []*overlay.Node{in.Server("s1"), in.Server("s2")}
	a, b, mobile := in.Client("a", overlay.Options{}, servers[0]), in.Client("b", overlay.Options{}, servers[1]), in.Client("mobile", overlay.Options{}, servers[0])
	must(s.t, n.Start())
	cairns := map[*overlay.Node]*labtest.Cairn{}
	for _, node := range n.Nodes() {
		cairns[node] = l.Wrap(node.Host).Watch(node.Cairn)
		s.add(node.Name, cairns[node])
	}
	outside, atA, atB, atMobile := l.Wrap(n.Outside), l.Wrap(a.User), l.Wrap(b.User), l.Wrap(mobile.User)
	s.ends = []*labtest.Host{outside, atA, atB, atMobile}
	s.steady = slices.Concat(s.flows(outside, atA, a.Addrs[:], small, fragmented), s.flows(atA, atB, b.Addrs[:], full))
	s.disturbed = slices.Concat(s.flows(outside, atMobile, mobile.Addrs[:], full), s.flows(atB, atMobile, mobile.Addrs[:], small))
	s.connect(outside, atMobile, mobile.Addrs[:]...)

	s.stir = func(round int) {
		const serverRounds = 15 // any more often, and the Servers would damp it
		switch {
		case round%serverRounds == 1:
			mobile.Servers = []string{servers[(round/serverRounds+1)%2].Locator}
			must(s.t, mobile.Reload())
		case round%3 == 0:
			must(s.t, mobile.Move())
		}
		// The virtual prefix has room beyond its Clients' 2001:db8:1000:100::/56 and so on.
		const each = 20
		ep := func(i int) string { return fmt.Sprintf("2001:db8:10f0:%x::/64", (round*each+i)&0xffff) }
		server := servers[round%2]
		relay.Tables, server.Tables = "", ""
		for i := range each / 2 {
			relay.Tables += mappings(server.Locator, ep(each/2+i))
			server.Tables += fmt.Sprintf("[[overlay.client]]\nprefixes = [%q]\nlocator = %q\n", ep(i), net.JoinHostPort(n.OutsideAddrs[underlay], fmt.Sprint(9000+round*each+i)))
		}
		must(s.t, errors.Join(relay.Reload(), server.Reload()))
		cairns[relay].AwaitAction(netip.MustParsePrefix(ep(0)).Addr().Next().String(), "tunnel")
	}
}

// In a cluster, one identifier stays at host 2. Another moves between nodes 2 and
// 3, whose hosts 12.2 and 13.2 are both the task.
func (s *soak) ila() {
	const patient = "move_overlap = '10m'" // so that a slow machine makes no duplicate
	c := newCluster(s.t, true, [4]string{1: patient, 2: patient, 3: patient}, "")
	fixed, moving, task := clusterID(1), clusterID(2), c.Host("task")
	task.AddAddrs("lo", moving+"/128")
	c.behind[2].AddAddrs("lo", fixed+"/128")
	for n := 1; n <= 3; n++ {
		s.add(c.router[n].Name(), c.cairn[n])
	}
	for n := 2; n <= 3; n++ {
		c.Connect(c.behind[n].End("task", on(10+n, 1)...), task.End(fmt.Sprint("eth", n), on(10+n, 2)...))
		c.behind[n].Forward()
		c.behind[n].Route(moving+"/128", ipv6.addr(10+n, 2))
	}
	routeAll(task, 12)
	c.host(2, fixed)
	c.host(3, moving)
	s.ends = []*labtest.Host{c.user, task}
	s.steady = s.flows(c.user, c.behind[2], []string{fixed}, small, fragmented)
	s.disturbed = s.flows(c.user, task, []string{moving}, small, full)
	s.connect(c.user, task, moving)

	s.stir = func(round int) {
		const each = 20
		id := func(round, i int) string { return fmt.Sprintf("2001:db8:5:0:2000:%x:2:%x", round, i+1) }
		to, from := 2+round%2, 3-round%2
		replaced(round, func(round int) {
			for i := range each {
				c.host(to, id(round, i))
			}
		}, func(round int) {
			for i := range each {
				c.router[from].Unroute(id(round, i) + "/128")
			}
		})
		c.host(to, moving)
		c.maps(1, moving, to)
		c.router[from].Unroute(moving + "/128")
		c.maps(from, moving, to)
		mustReload(s.t, c.router[1], c.config[1]+fmt.Sprintf("[[ila.mapping]]\naddress = %q\nlocator = %q\n", id(round, each), clusterLocator(to)))
	}
}

// In the figure, etr1 fails and returns under b's traffic, and c's goes by etr2.
func (s *soak) apt() {
	g := newFigure(s.t, lab.IPv4)
	for _, node := range g.Nodes() {
		s.add(node.Name(), g.cairn[node])
	}
	a, b, c := g.lab.Wrap(g.A), g.lab.Wrap(g.B), g.lab.Wrap(g.C)
	shunPathMTU(a, "eth0")
	shunPathMTU(b, "etr2")
	shunPathMTU(c, "eth0")
	s.ends = []*labtest.Host{a, b, c, g.lab.Wrap(g.Legacy)}
	s.steady, s.disturbed = s.flows(a, c, transit.C[:], small, fragmented), s.flows(a, b, transit.B[:], small)
	s.connect(a, b, transit.B[:]...)

	s.stir = func(round int) {
		if failure := g.Failures()[round/4%3]; round%4 == 0 {
			must(g.t, failure.Begin())
		} else if round%4 == 2 {
			must(g.t, failure.End())
		}
		// A mapper keeps every prefix's key for good, so these come round again.
		prefixes := transit.Pair{fmt.Sprintf("198.19.2.%d/32", round%4), fmt.Sprintf("2001:db8:ffff:%d::/64", round%4)}
		g.reload(g.M2, transit.Mapping(prefixes, g.Key, g.ETR2))
		g.awaitMapping(g.M1, transit.Pair{fmt.Sprintf("198.19.2.%d", round%4), fmt.Sprintf("2001:db8:ffff:%d::1", round%4)}, g.ETR2)
	}
}

// In the EAF lab, b is reached by marked headers and c by a tunnel.
func (s *soak) eaf() {
	n := newEAFLab(s.t)
	for name, cairn := range map[string]*labtest.Cairn{"itr": n.itr, "core": n.core, "etr": n.etr, "etr2": n.etr2} {
		s.add(name, cairn)
	}
	const fits = 1200 // EAF carries no fragments
	s.ends = []*labtest.Host{n.a, n.b, n.c}
	s.steady = slices.Concat(s.flows(n.a, n.b, []string{ipv4.addr(2, 2)}, small, fits), s.flows(n.a, n.c, []string{ipv4.addr(7, 2)}, small, fits))
	s.connect(n.a, n.b, ipv4.addr(2, 2))

	s.stir = func(round int) {
		fresh := func(round, source int) netip.Prefix { return passing(2*round+source, 1)[0] }
		replaced(round,
			func(round int) { n.itr.CLI("mapping", "add", fresh(round, 0).String(), eafETR) },
			func(round int) { n.itr.CLI("mapping", "del", fresh(round, 0).String()) })
		n.source.Reconfigure(eafSpeaker(9, map[string]string{fresh(round, 1).String(): eafETR}))
		n.itr.AwaitAction(fresh(round, 1).Addr().String(), "eaf")
	}
}
