package e2e

import (
	"fmt"
	"slices"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"cairn/internal/lab"
	"cairn/internal/lab/overlay"
)

// The reference scenarios of IRON section 7, in two instances:
//
//	a ═╗
//	b ═╩═ s1 ═╦═ relay ── outside ── gw ═╦═ g
//	c ═══ s2 ═╝                          ╚═ h
func TestIRONReferenceScenarios(t *testing.T) {
	t.Parallel()
	for redirect, settled := range map[string]struct{ ab, ac, bc, ca, gh string }{
		"client": {"a b", "a c", "b c", "c a", "g h"},
		"server": {"a s1 b", "a s2 c", "b s2 c", "c s1 a", "g gw h"},
		"off":    {"a s1 b", "a s1 relay s2 c", "b s1 relay s2 c", "c s2 relay s1 a", "g gw h"},
	} {
		t.Run(redirect, func(t *testing.T) {
			eachUnderlay(t, func(t *testing.T, w *world) {
				w.Settings = fmt.Sprintf("redirect = %q", redirect)
				one, two := w.Instance(), w.Instance()
				one.Relay("relay")
				s1, s2, gw := one.Server("s1"), one.Server("s2"), two.Gateway("gw")
				clientA, clientB := one.Client("a", overlay.Options{}, s1), one.Client("b", overlay.Options{}, s1)
				clientC := one.Client("c", overlay.Options{}, s2)
				clientG, clientH := two.Client("g", overlay.Options{}, gw), two.Client("h", overlay.Options{}, gw)
				w.start()
				w.checkJoin(one, clientA)
				a, b, c, g, h := w.user(clientA), w.user(clientB), w.user(clientC), w.user(clientG), w.user(clientH)

				// 7.1.2: different Servers. A first packet goes the long way.
				w.expectPathIn(lab.IPv6, a, c, "a s1 relay s2 c")
				w.settlePath(a, c, settled.ac)
				w.settlePath(c, a, settled.ca)
				w.expectPathIn(lab.IPv4, b, c, "b s1 relay s2 c")
				w.settlePath(b, c, settled.bc)
				if redirect != "off" {
					w.checkRedirect(w.first(w.said, clientA.Node, "Predirect"), clientA)
					w.checkRedirect(w.first(w.heard, clientA.Node, "Redirect"), clientC)
					w.first(w.said, clientA.Node, "NS")
					w.first(w.heard, clientA.Node, "NA")
				}

				// 7.1.1: the same Server.
				w.expectPathIn(lab.IPv6, a, b, "a s1 b")
				w.settlePath(a, b, settled.ab)
				w.expectPathIn(lab.IPv4, g, h, "g gw h")
				w.settlePath(g, h, settled.gh)

				// 7.2: one host outside.
				w.expectPath(a, w.outside, "a s1 relay outside")
				w.expectPath(w.outside, a, "outside relay s1 a")
				w.expectPath(g, w.outside, "g gw outside")
				w.expectPath(w.outside, g, "outside gw g")

				// 7.3: different instances.
				w.expectPath(a, g, "a s1 relay gw g")
				w.expectPath(g, a, "g gw relay s1 a")

				for _, to := range []party{b, c, g, w.outside} {
					for _, addr := range to.addrs {
						a.Expect(lab.Ping{To: addr, Size: 1500, DF: true}, lab.Echoed, addr)
					}
				}
				w.expectApart(clientA, clientG)
				if redirect != "client" {
					w.expectApart(clientA, clientB)
					w.expectApart(clientA, clientC)
					w.expectApart(clientG, clientH)
				}
				if redirect == "off" {
					equal(t, "Predirects", len(w.said(clientA.Node, "Predirect")), 0)
				}
				for _, pair := range [][2]*overlay.Node{{s1, s2}, {s2, s1}} { // IRON 6.2
					equal(t, "packets between the Servers", len(w.taps[pair[0].Name].Received(between(pair[0].Addr, pair[1].Addr))), 0)
				}
			})
		})
	}
}

// a ══ s1 ══ relay ══ s2 ══ b, until b leaves s2 for s3.
func TestIRONFarServerTellsOfDeparture(t *testing.T) {
	eachUnderlay(t, func(t *testing.T, w *world) {
		w.Settings = `redirect = "server"`
		in := w.Instance()
		in.Relay("relay")
		s1, s2, s3 := in.Server("s1"), in.Server("s2"), in.Server("s3")
		a, b := in.Client("a", overlay.Options{}, s1), in.Client("b", overlay.Options{}, s2)
		w.start()
		stop := w.pingWithoutLoss(w.user(a), w.user(b))
		w.settlePath(w.user(a), w.user(b), "a s2 b")
		w.settlePath(w.user(b), w.user(a), "b s1 a")

		b.Servers = []string{s3.Locator}
		must(w.t, b.Reload())
		w.settlePath(w.user(a), w.user(b), "a s3 b")
		w.settlePath(w.outside, w.user(b), "outside relay s3 b")
		stop()
		w.first(w.heard, s2, "Release")
		told := slices.ContainsFunc(w.said(s2, "NA"), func(p gopacket.Packet) bool {
			na := tunnelled(p).Layer(layers.LayerTypeICMPv6NeighborAdvertisement).(*layers.ICMPv6NeighborAdvertisement)
			return between(s2.Addr, a.Public)(p) && !na.Solicited() && na.TargetAddress.Equal(aeroAddress(b))
		})
		equal(t, "s2 told a that b had left", told, true)
		w.expectApart(a, b)
	})
}

// inner-host ── inner ══ outer ══ s1 ══ relay ── outside (IRON section 12). The Server of
// inner is s2, and that of twin, in the network of other, is s1.
func TestIRONNestedClients(t *testing.T) {
	eachUnderlay(t, func(_ *testing.T, w *world) {
		in := w.Instance()
		in.Relay("relay")
		s1 := in.Server("s1")
		inner := in.Client("inner", overlay.Options{Inside: in.Client("outer", overlay.Options{}, s1)}, in.Server("s2"))
		twin := in.Client("twin", overlay.Options{Inside: in.Client("other", overlay.Options{}, s1)}, s1)
		w.start()

		w.expectPath(w.user(inner), w.outside, "outer s1 relay s2 relay outside")
		w.expectPath(w.outside, w.user(inner), "outside relay s2 relay s1 outer")
		// A Server that ends both tunnels handles them in one visit.
		w.expectPath(w.user(twin), w.outside, "other s1 relay outside")
		w.expectPath(w.outside, w.user(twin), "outside relay s1 other")
		for _, addr := range w.outside.addrs {
			for _, c := range []*overlay.Client{inner, twin} {
				w.user(c).Expect(lab.Ping{To: addr, Size: 1500, DF: true}, lab.Echoed, addr)
				w.user(c).Transfer(w.outside.Host, addr, 128<<10)
			}
		}
	})
}
