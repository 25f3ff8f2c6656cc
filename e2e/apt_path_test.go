package e2e

import (
	"net"
	"net/netip"

	"cairn/internal/lab"
	"cairn/internal/lab/labtest"
	"cairn/internal/lab/transit"
	"cairn/internal/netaddr"
)

// asksTheMapperOnce is APT 4.1.
func (g *figure) asksTheMapperOnce() {
	g.expectPath(g.B, transit.B, "itr1 → m1 → etr1")
	g.awaitMapping(g.ITR1, transit.B, g.ETR1)
	g.expectPath(g.B, transit.B, "itr1 → etr1")

	// The way back is still cold, so this burst is in flight as etr2's cache fills.
	const burst = 32
	for _, addr := range transit.A {
		receiver, err := g.A.ListenUDP(net.JoinHostPort(addr, "0"))
		must(g.t, err)
		defer receiver.Close()
		tap := g.lab.Wrap(g.A).Tap("eth0")
		sender, err := g.B.ListenUDP("[::]:0")
		must(g.t, err)
		defer sender.Close()
		for range burst {
			_, err := sender.WriteTo([]byte("cold burst"), receiver.LocalAddr())
			must(g.t, err)
		}
		labtest.Eventually(g.t, "every datagram to "+addr, func() bool { return len(tap.Received(carrying("cold burst"))) == burst })
	}
	g.awaitMapping(g.ETR2, transit.A, g.ITR1)
	g.lab.Wrap(g.A).Reach(transit.B[:]...)
}

// sendsUnmappedSpaceNatively is APT 8.
func (g *figure) sendsUnmappedSpaceNatively() {
	g.expectPath(g.Legacy, transit.Legacy, "itr1 → m1 → native")
	g.settlePath(g.Legacy, transit.Legacy, "itr1 → native")
	g.lab.Wrap(g.A).Reach(transit.Legacy[:]...)
}

// hidesNoLongerMapping has B cached, which holds C, and a negative entry next to D.
func (g *figure) hidesNoLongerMapping() {
	for _, addrs := range []transit.Pair{transit.C, transit.D} {
		g.expectPath(g.C, addrs, "itr1 → m1 → etr2")
		g.awaitMapping(g.ITR1, addrs, g.ETR2)
		g.expectPath(g.C, addrs, "itr1 → etr2")
	}
	g.expectPath(g.B, transit.B, "itr1 → etr1")
	g.expectPath(g.Legacy, transit.Legacy, "itr1 → native")
}

// clearsTheCacheForANewMapping is APT 6: b's host address gets a mapping of its
// own under itr1's entry, and loses it again.
func (g *figure) clearsTheCacheForANewMapping() {
	var hosts transit.Pair
	for f, addr := range transit.B {
		a := netip.MustParseAddr(addr)
		hosts[f] = netaddr.Host(a).String()
	}
	g.reload(g.M2, transit.Mapping(hosts, g.Key, g.ETR2))
	g.settlePath(g.B, transit.B, "itr1 → etr2")
	g.reload(g.M2, "")
	g.settlePath(g.B, transit.B, "itr1 → etr1")
}

// savesThePacketAtADeadLink is the last paragraph of APT 5.1.3.
func (g *figure) savesThePacketAtADeadLink() {
	cut := g.Failures()[2]
	must(g.t, cut.Begin())
	labtest.Eventually(g.t, "etr1 to notice its link", func() bool {
		d := g.cairn[g.ETR1].Lookup(transit.B[:]...)
		return d[0].Action != "forward" && d[1].Action != "forward"
	})
	g.expectPath(g.B, transit.B, "itr1 → etr1 → m2 → etr2")
	g.settlePath(g.B, transit.B, "itr1 → etr2")
	must(g.t, cut.End())
	g.settlePath(g.B, transit.B, "itr1 → etr1")
}

// carriesTCPThroughFailures holds one connection of each family through all of APT 5.1.
func (g *figure) carriesTCPThroughFailures() {
	var streams []*lab.Stream
	for _, addr := range transit.B {
		streams = append(streams, g.A.Stream(g.t.Context(), g.B, addr))
	}
	flowsBy := func(path string) {
		g.t.Helper()
		g.settlePath(g.B, transit.B, path)
		for _, stream := range streams {
			must(g.t, stream.Await(128<<10))
		}
	}
	flowsBy("itr1 → etr1")
	for _, failure := range g.Failures() {
		g.t.Log(failure.Name)
		must(g.t, failure.Begin())
		flowsBy("itr1 → etr2")
		must(g.t, failure.End())
		flowsBy("itr1 → etr1")
	}
	for _, stream := range streams {
		_, _, err := stream.Finish()
		must(g.t, err)
	}
}
