package e2e

import (
	"fmt"
	"slices"
	"testing"

	"github.com/gopacket/gopacket"

	"cairn/internal/lab"
	"cairn/internal/lab/labtest"
	"cairn/internal/lab/overlay"
)

// block makes the Internet silently drop what one Client sends to another.
func (w *world) block(from, to *overlay.Client) {
	w.t.Helper()
	w.lab.Wrap(w.Internet).Run("nft", fmt.Sprintf(`add table inet filter
		add chain inet filter forward { type filter hook forward priority 0; }
		add rule inet filter forward %[1]s saddr %[2]s %[1]s daddr %[3]s drop`, [...]string{"ip", "ip6"}[w.Underlay], from.Public, to.Public))
}

// a ══ s1 ══ relay ══ s2 ══ b, walled and natted
func TestAERODirectPaths(t *testing.T) {
	labtest.Need(t, "nft")
	eachUnderlay(t, func(_ *testing.T, w *world) {
		in := w.Instance()
		in.Relay("relay")
		s1, s2 := in.Server("s1"), in.Server("s2")
		a, b := in.Client("a", overlay.Options{}, s1), in.Client("b", overlay.Options{}, s2)
		walled, natted := in.Client("walled", overlay.Options{}, s2), in.Client("natted", overlay.Options{NAT: true}, s2)
		w.start()
		w.block(a, walled)

		// Nothing is lost while a path opens, or is tried in vain.
		var stops []func()
		for _, c := range []*overlay.Client{b, walled, natted} {
			stops = append(stops, w.pingWithoutLoss(w.user(a), w.user(c)))
		}
		w.settlePath(w.user(a), w.user(b), "a b")
		w.settlePath(w.user(b), w.user(a), "b a")
		w.await("three probes of the blocked path", func() bool {
			other := func(p gopacket.Packet) bool { return !between(a.Public, walled.Public)(p) }
			return len(slices.DeleteFunc(w.said(a.Node, "NS"), other)) >= 3
		})
		w.expectPath(w.user(a), w.user(walled), "a s1 relay s2 walled")
		for _, stop := range stops {
			stop()
		}

		// AERO 3.15: a direct path follows a Client that moves.
		must(w.t, b.Move())
		w.first(w.said, b.Node, "Rebind")
		w.recoverPath(w.user(a), w.user(b), "a b")
		w.recoverPath(w.outside, w.user(b), "outside relay s2 b")

		// AERO 3.14: a direct path that breaks gives way to the Server.
		w.block(a, b)
		w.recoverPath(w.user(a), w.user(b), "a s1 relay s2 b")
	})
}

// a ══ s1 ══ relay ══ s2 ══ b
func TestAEROInPlainIP(t *testing.T) {
	eachUnderlay(t, func(t *testing.T, w *world) {
		w.Settings = `encapsulation = "ip"`
		in := w.Instance()
		in.Relay("relay")
		a, b := in.Client("a", overlay.Options{}, in.Server("s1")), in.Client("b", overlay.Options{}, in.Server("s2"))
		w.start()
		w.checkJoin(in, a)

		w.expectPath(w.user(a), w.outside, "a s1 relay outside")
		w.expectPath(w.outside, w.user(a), "outside relay s1 a")
		w.expectPathIn(lab.IPv4, w.user(a), w.user(b), "a s1 relay s2 b")
		w.settlePath(w.user(a), w.user(b), "a b")
		for name, tap := range w.taps {
			inUDP := func(p gopacket.Packet) bool { return tunnelled(p) != nil && p.Layers()[2] == p.TransportLayer() }
			equal(t, "tunnel packets in UDP from "+name, len(tap.Received(inUDP)), 0)
		}
		for _, addr := range b.Addrs {
			w.user(a).Transfer(w.user(b).Host, addr, 128<<10)
		}
	})
}
