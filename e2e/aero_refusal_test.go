package e2e

import (
	"net"
	"net/netip"
	"strings"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"cairn/internal/lab"
	"cairn/internal/lab/labtest"
	"cairn/internal/lab/overlay"
)

// inject hands a node a tunnel packet from port 8060 of an address.
func (w *world) inject(from string, to *overlay.Node, inner []byte) {
	w.t.Helper()
	f := families[w.Underlay]
	ethernet := &layers.Ethernet{SrcMAC: w.lab.Wrap(w.Internet).MAC(to.Name), DstMAC: w.lab.Wrap(to.Host).MAC("wan0"), EthernetType: f.etherType()}
	w.taps[to.Name].Send(ethernet, f.datagram(from, to.Addr, "")[0], &layers.UDP{SrcPort: aeroPort, DstPort: aeroPort}, gopacket.Payload(inner))
}

// retarget makes a true Redirect for IPv6 speak of another Client, with a good checksum.
func retarget(t *testing.T, message gopacket.Packet, victim *overlay.Client) []byte {
	t.Helper()
	icmp := message.Layer(layers.LayerTypeICMPv6).(*layers.ICMPv6)
	copy(icmp.Payload[4:], aeroAddress(victim))
	copy(icmp.Payload[20:], net.ParseIP(victim.Addrs[lab.IPv6]))
	return labtest.Serialize(t, message.NetworkLayer().(*layers.IPv6), icmp, gopacket.Payload(icmp.Payload))
}

// a, b and c ══ s1 ══ relay ── outside, and a guesser with the wrong secret.
func TestAERORefusals(t *testing.T) {
	eachUnderlay(t, func(t *testing.T, w *world) {
		in := w.Instance()
		relay, s1 := in.Relay("relay"), in.Server("s1")
		a, b, c := in.Client("a", overlay.Options{}, s1), in.Client("b", overlay.Options{}, s1), in.Client("c", overlay.Options{}, s1)
		guesser := in.Client("guesser", overlay.Options{Late: true}, s1)
		c.Settings = `keepalive = "1s"`
		w.start()
		stranger := w.OutsideAddrs[w.Underlay]

		// A wrong secret.
		guesser.Secret = a.Secret
		w.refuses(s1, "aero-bad-signature", func() { must(w.t, guesser.Start()) })
		equal(t, "the guesser has a lease", strings.Contains(w.ask(s1, "show", "clients"), guesser.Prefixes[lab.IPv6]), false)

		// A signed message again, from a new address.
		w.refuses(s1, "aero-replay", func() {
			solicits := w.said(a.Node, "Solicit")
			w.inject(stranger, s1, tunnelled(solicits[len(solicits)-1]).Data())
		})
		w.expectPath(w.outside, w.user(a), "outside relay s1 a")

		// A source in another Client's prefix, through a Server and on a direct path.
		w.expectPathIn(lab.IPv6, w.user(a), w.user(b), "a s1 b")
		delivered, sent := w.first(w.heard, a.Node, "Redirect"), w.first(w.said, b.Node, "Redirect")
		w.settlePath(w.user(a), w.user(b), "a b")
		for _, f := range innerFamilies {
			w.user(a).AddAddrs("lo", netip.PrefixFrom(netip.MustParseAddr(c.Addrs[f]), [...]int{32, 128}[f]).String())
			conn, err := a.User.ListenUDP(net.JoinHostPort(c.Addrs[f], "0"))
			must(w.t, err)
			w.refuses(s1, "tunnel-spoofed", func() {
				_, err := conn.WriteTo([]byte("refuse me"), &net.UDPAddr{IP: net.ParseIP(w.OutsideAddrs[f]), Port: 9})
				must(w.t, err)
			})
			conn.Close()
		}
		atB := w.user(b).Tap("eth0")
		for _, f := range innerFamilies {
			data := labtest.Serialize(t, families[f].datagram(c.Addrs[f], b.Addrs[f], "refuse me")...)
			w.refuses(b.Node, "tunnel-spoofed", func() { w.inject(a.Public, b.Node, data) })
			w.refuses(b.Node, "tunnel-unknown-peer", func() { w.inject(stranger, b.Node, data) })
			w.refuses(s1, "tunnel-unknown-peer", func() { w.inject(stranger, s1, data) })
		}

		// A Redirect that no Server sent, and one in which a Client claims another's prefix.
		w.refuses(a.Node, "aero-bad-redirect", func() { w.inject(stranger, a.Node, retarget(t, delivered, c)) })
		w.refuses(s1, "aero-bad-redirect", func() { w.inject(b.Public, s1, retarget(t, sent, c)) })
		equal(t, "a's next hop for c", strings.Contains(strings.Join(w.decision(a.Node, c.Addrs[lab.IPv6]).Via, " "), s1.Addr), true)

		// A revoked Client.
		w.expectPath(w.user(c), w.outside, "c s1 relay outside")
		w.refuses(s1, "aero-unknown-client", func() { w.ask(s1, "client", "revoke", c.ID) })
		w.awaitWithdrawn(relay, c)
		w.refuses(s1, "tunnel-unknown-peer", func() {
			w.inject(c.Public, s1, labtest.Serialize(t, ipv4.datagram(c.Addrs[lab.IPv4], w.OutsideAddrs[lab.IPv4], "refuse me")...))
		})

		// These follow the refused packets, so none of those can still be on its way.
		w.expectPath(w.user(a), w.outside, "a s1 relay outside")
		w.settlePath(w.user(a), w.user(b), "a b")
		equal(t, "refused packets at the outside host", len(w.taps["outside"].Sent(carrying("refuse me"))), 0)
		equal(t, "refused packets at b's host", len(atB.Received(carrying("refuse me"))), 0)
		equal(t, "Replies to the guesser that delegate its prefix", len(w.taps[guesser.Name].Sent(
			carrying(string(netip.MustParsePrefix(guesser.Prefixes[lab.IPv6]).Addr().AsSlice())))), 0)
	})
}
