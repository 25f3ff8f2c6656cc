package e2e

import (
	"fmt"
	"net"
	"net/netip"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"cairn/internal/lab"
	"cairn/internal/lab/labtest"
)

const aeroPort = 8060

// a ── relay ══ s1 ── e1
func TestRelayTunnels(t *testing.T) {
	eachFamily(t, func(t *testing.T, underlay family) {
		for _, encapsulation := range []string{"udp", "ip"} {
			t.Run(encapsulation, func(t *testing.T) {
				t.Parallel()
				o := newOverlay(t, underlay, fmt.Sprintf("encapsulation = %q", encapsulation))
				e1 := o.startServer(ep1)
				for _, f := range families {
					const class = 0xb8
					target := f.addr(ep1, 2)
					tap := o.sw.Tap("port0")
					o.a.Expect(lab.Ping{To: target, TTL: 40, TrafficClass: class}, lab.Echoed, target)

					outer, inner := unwrap(t, tap.Await("the request", o.fromRelayTo(2)), encapsulation, f)
					equal(t, "the inner addresses are a's and e1's", between(f.addr(1, 2), target)(inner), true)
					equal(t, "the inner TTL", outermost(t, inner).ttl, 39)
					equal(t, "the outer TTL", outer.ttl, 39)
					equal(t, "the outer traffic class", outer.class, class)

					// AERO 3.9: these pass, though the underlay's MTU is only 1500.
					for _, size := range []int{1200, 1280, 1499, 1500} {
						o.a.Expect(lab.Ping{To: target, Size: size, DF: true}, lab.Echoed, target)
					}
				}
				// Last, or the taps would catch the closing of a connection.
				for _, target := range both(ep1, 2) {
					o.a.Transfer(e1, target, 2<<20)
				}
			})
		}
	})
}

// a ── relay ══ s1 ── e1
func TestVouchedPathMTUAvoidsFragments(t *testing.T) {
	eachFamily(t, func(t *testing.T, underlay family) {
		o := newOverlay(t, underlay, "path_mtu = 1500")
		o.startServer(ep1)
		tap, target := o.sw.Tap("port0"), ipv4.addr(ep1, 2)

		o.a.Expect(lab.Ping{To: target, Size: 1400, DF: true}, lab.Echoed, target)
		equal(t, "frames for 1400 bytes", len(tap.Received(o.fromRelayTo(2))), 1)
		o.a.Expect(lab.Ping{To: target, Size: 1500, DF: true}, lab.Echoed, target)
		equal(t, "frames after 1500 more", len(tap.Received(o.fromRelayTo(2))), 3)
	})
}

// e1 ── s1 ══ relay ══ s2 ── e2
func TestRelayReencapsulates(t *testing.T) {
	eachFamily(t, func(t *testing.T, underlay family) {
		o := newOverlay(t, underlay, "")
		e1, e2 := o.startServer(ep1), o.startServer(ep2)
		for _, f := range families {
			target := f.addr(ep2, 2)
			tap := o.sw.Tap("port0")
			e1.Reach(target)

			// AERO 3.6: the Relay is inside the link, and takes nothing from the inner TTL.
			_, inner := unwrap(t, tap.Await("the request, from the Relay", o.fromRelayTo(3)), "udp", f)
			equal(t, "the inner TTL", outermost(t, inner).ttl, 63)
		}
		for _, target := range both(ep2, 2) {
			e1.Expect(lab.Ping{To: target, Size: 1500, DF: true}, lab.Echoed, target)
			e1.Transfer(e2, target, 1<<20)
		}
	})
}

// a ── relay ══ linux
func TestRelayRefusesUnknownSenders(t *testing.T) {
	eachFamily(t, func(t *testing.T, f family) {
		o := newOverlay(t, f, "")
		hold(o.linux, linuxEP, 2)
		tap := o.a.Tap("eth0")
		tunnelFrom := func(host int, mark string) {
			conn, err := o.linux.ListenUDP(net.JoinHostPort(o.locator(host), fmt.Sprint(aeroPort)))
			if err != nil {
				t.Fatal(err)
			}
			defer conn.Close()
			inner := labtest.Serialize(t, f.datagram(f.addr(linuxEP, 2), f.addr(1, 2), mark)...)
			if _, err := conn.WriteToUDPAddrPort(inner, netip.AddrPortFrom(netip.MustParseAddr(o.locator(1)), aeroPort)); err != nil {
				t.Fatal(err)
			}
		}

		tunnelFrom(9, "from a stranger")
		o.cairn.AwaitDrops("tunnel-unknown-peer", 1)
		tunnelFrom(8, "from a Server")
		tap.Await("the Server's packet", carrying("from a Server"))
		equal(t, "packets from the stranger", len(tap.Received(carrying("from a stranger"))), 0)
	})
}

// e1 ── s1 ══ relay, and a host that has left s1 without the Relay knowing.
func TestRelayNeverSendsBack(t *testing.T) {
	eachFamily(t, func(t *testing.T, f family) {
		o := newOverlay(t, f, "")
		e1 := o.startServer(ep1)
		hold(o.Host("departed"), staleEP, 2)
		tap := o.sw.Tap("port0")

		e1.Try(lab.Ping{To: f.addr(staleEP, 2)})
		o.cairn.AwaitDrops("tunnel-back-to-sender", 1)
		for _, p := range tap.Received(o.fromRelayTo(2)) {
			if _, inner := unwrap(t, p, "udp", f); between(f.addr(ep1, 2), f.addr(staleEP, 2))(inner) {
				t.Errorf("the packet went back to s1: %v", inner)
			}
		}
	})
}

// a ── relay ── linux, which is the default route and would answer for the hole.
func TestHoleInVirtualPrefixIsUnreachable(t *testing.T) {
	eachFamily(t, func(t *testing.T, f family) {
		o := newOverlay(t, f, "")
		hold(o.linux, holeInVP, 1)
		hold(o.linux, 9, 1)
		routeAll(o.linux, underlayNet)
		o.relay.Route(f.everywhere, o.locator(9))
		o.cairn.AwaitAction(f.addr(9, 1), "forward")

		o.a.Reach(f.addr(9, 1))
		expectUnreachable(t, o.a, f.addr(holeInVP, 1), f.addr(1, 1))
		o.cairn.AwaitDrops("no-ep", 1)
	})
}

// a ── relay ── s1
//
// Later fragments show no port, so they look like pieces of a tunnel packet.
func TestHostTrafficToALocatorArrives(t *testing.T) {
	eachFamily(t, func(t *testing.T, f family) {
		o := newOverlay(t, f, "")
		for _, sender := range []*labtest.Host{o.s1, o.a} { // a known Server, and not
			for _, size := range []int{100, 2000, 8000, 60000} {
				sender.Datagram(o.relay, o.locator(1), size)
			}
			sender.Expect(lab.Ping{To: o.locator(1), Size: 4000}, lab.Echoed, o.locator(1))
			sender.Transfer(o.relay, o.locator(1), 1<<20)
		}
	})
}

// fromRelayTo matches what the Relay sends to a host of the underlay, but for neighbour discovery.
func (o *relayLab) fromRelayTo(host int) matcher {
	return func(p gopacket.Packet) bool {
		discovery := p.Layer(layers.LayerTypeICMPv6NeighborSolicitation) != nil ||
			p.Layer(layers.LayerTypeICMPv6NeighborAdvertisement) != nil
		return !discovery && between(o.locator(1), o.locator(host))(p)
	}
}

// unwrap checks a tunnel packet's encapsulation, and returns the packet inside.
func unwrap(t *testing.T, p gopacket.Packet, encapsulation string, f family) (ipHeader, gopacket.Packet) {
	t.Helper()
	outer, protocol := outermost(t, p), layers.IPProtocolIPv6
	if f == ipv4 {
		protocol = layers.IPProtocolIPv4
	}
	if encapsulation == "ip" {
		equal(t, "the outer protocol", outer.protocol, protocol)
		return outer, gopacket.NewPacket(outer.payload, protocol, gopacket.Default)
	}
	udp, ok := p.TransportLayer().(*layers.UDP)
	if !ok || udp.DstPort != aeroPort {
		t.Fatalf("not UDP to port %d: %v", aeroPort, p)
	}
	return outer, gopacket.NewPacket(udp.Payload, protocol, gopacket.Default)
}
