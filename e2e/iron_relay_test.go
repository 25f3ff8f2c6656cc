package e2e

import (
	"fmt"
	"net/netip"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"cairn/internal/lab"
	"cairn/internal/lab/overlay"
)

// a ══ s1 ══ relay ══ gw ══ g, on an Internet that routes only the underlay's
// family (IRON appendix A).
func TestIRONCompanionPrefixes(t *testing.T) {
	eachUnderlay(t, func(_ *testing.T, w *world) {
		one, two := w.Instance(), w.Instance()
		relays := []*overlay.Node{one.Relay("relay"), two.Gateway("gw")}
		carried := lab.IPv6
		companions, anycast := []string{"192.0.2.0/24", "198.51.100.0/24"}, []string{"192.0.2.1/32", "198.51.100.1/32"}
		if w.Underlay == lab.IPv6 {
			carried = lab.IPv4
			companions, anycast = []string{"2001:db8:c1::/64", "2001:db8:c2::/64"}, []string{"2001:db8:c1::/128", "2001:db8:c2::/128"}
		}
		for i, relay := range relays {
			must(w.t, relay.Host.AddAddrs("lo", anycast[i]))
			must(w.t, w.Internet.Route(companions[i], relay.Addr))
			relay.Locator = netip.MustParsePrefix(anycast[i]).Addr().String()
			relay.Tables = fmt.Sprintf("[[overlay.companion]]\nprefixes = [%q]\ncompanion = %q\n",
				w.Instances[1-i].Prefixes[carried], companions[1-i])
		}
		a, g := one.Client("a", overlay.Options{}, one.Server("s1")), two.Client("g", overlay.Options{}, relays[1])
		w.start()
		for _, in := range w.Instances {
			must(w.t, w.Internet.Unroute(in.Prefixes[carried]))
		}

		w.expectPath(w.user(a), w.user(g), "a s1 relay gw g")
		w.expectPath(w.user(g), w.user(a), "g gw relay s1 a")
		w.user(a).Transfer(w.user(g).Host, g.Addrs[carried], 128<<10)
	})
}

// a ══ s1 ══ relay ── outside
func TestIRONSpreadsFlowsOverPorts(t *testing.T) {
	eachUnderlay(t, func(t *testing.T, w *world) {
		const flows, each = 32, 3
		in := w.Instance()
		relay, s1 := in.Relay("relay"), in.Server("s1")
		relay.Settings, s1.Settings = "spread = true", "spread = true"
		a := in.Client("a", overlay.Options{}, s1)
		w.start()

		// ports returns the outer source ports of the flows from one address to another.
		ports := func(from *overlay.Node, to, src, dst string) map[layers.UDPPort]bool {
			var packets []gopacket.Packet
			w.await("every packet from "+from.Name, func() bool {
				packets = w.taps[from.Name].Received(func(p gopacket.Packet) bool {
					inner := tunnelled(p)
					return inner != nil && between(from.Addr, to)(p) && between(src, dst)(inner) && inner.TransportLayer() != nil
				})
				return len(packets) == flows*each
			})
			used, byFlow := map[layers.UDPPort]bool{}, map[gopacket.Flow]layers.UDPPort{}
			for _, p := range packets {
				port, flow := p.TransportLayer().(*layers.UDP).SrcPort, tunnelled(p).TransportLayer().TransportFlow()
				if earlier, ok := byFlow[flow]; ok {
					equal(t, "the port of the flow "+flow.String(), port, earlier)
				}
				used[port], byFlow[flow] = true, port
			}
			return used
		}
		for _, f := range innerFamilies {
			near, far := a.Addrs[f], w.OutsideAddrs[f]
			sendFlows(t, w.Outside, far, near, flows, each)
			equal(t, "the Relay uses many ports", len(ports(relay, s1.Addr, far, near)) > flows/4, true)
			toClient := ports(s1, a.Addr, far, near)
			equal(t, "the Client sees only port 8060, as a NAT needs", len(toClient) == 1 && toClient[aeroPort], true)
			sendFlows(t, a.User, near, far, flows, each)
			equal(t, "the Server uses many ports", len(ports(s1, relay.Addr, near, far)) > flows/4, true)
		}
		w.expectPath(w.user(a), w.outside, "a s1 relay outside")
		w.expectPath(w.outside, w.user(a), "outside relay s1 a")
	})
}
