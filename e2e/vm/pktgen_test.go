//go:build vm

package vm

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/vishvananda/netlink"

	"cairn/internal/lab/labtest"
)

// The wiring of bench/README.md, with the generator in the same guest:
//
//	[ guest: pktgen gen0 ] ── cable ── [ guest: wan0 Cairn core0 ] ── sink
func TestPktgen(t *testing.T) {
	// A run fits in Cairn's rings and in the cable's queues, so that a slow guest
	// loses nothing.
	const count, entries, size = 2000, 128, 128
	l := labtest.New(t)
	cable, sink := l.Host("cable"), l.Host("sink")
	g := boot(t, l, machine{
		modules: []string{"tun", "pktgen"},
		files: map[string]string{
			"bin/cairn": built(t, "cairn"), "bin/pktgen": "../../bench/pktgen/run",
			"configs/generate": "../../bench/configs/generate", "configs/router.toml": "../../bench/configs/router.toml",
			"configs/relay.toml": "../../bench/configs/relay.toml", "configs/ila.toml": "../../bench/configs/ila.toml",
		},
		ports: []port{
			{"gen0", nil, cable.End("gen0")},
			{"wan0", []string{"192.0.2.1/24", "2001:db8:1::1/64"}, cable.End("wan0")},
			{"core0", []string{relay + "/24", "2001:db8:2::1/64"}, sink.End("eth0", east4+"/24", east6+"/64")},
		},
	})
	join(t, cable, 2*count, "gen0", "wan0")
	hold(t, sink, "198.18.0.0/15", "2001:db8:a::/48")
	discard(t, sink, discardPort, aeroPort)
	// Cairn holds only so many packets for a neighbour that is not yet resolved.
	g.run(t, "ping -c 1 "+east4+"; ping -c 1 "+east6)
	pktgen := fmt.Sprintf("pktgen -i gen0 -m %s -e %d ", g.mac("wan0"), entries)

	for _, c := range []struct {
		name, outerDst string
		overhead       int
		want           tally
	}{
		{"router", "198.18.0.0/25", 0, tally{Received: count, Transmitted: count}},
		{"relay", east4 + "/32", 28, tally{Received: count, Transmitted: count, Encapsulated: count}},
		{"ila", "2001:db8:a::/58", 0, tally{Received: count, Transmitted: count, Translated: count}},
	} {
		t.Run(c.name, func(t *testing.T) {
			g.startCairn(t, g.run(t, fmt.Sprintf("/configs/generate %s %d", c.name, entries)))
			tap := sink.Tap("eth0")
			g.run(t, pktgen+fmt.Sprintf("-n %d -s %d -r 1000 -t 2 %s", count, size, c.name))
			g.expectTally(t, c.want)
			isUDP := func(p gopacket.Packet) bool { return p.Layer(layers.LayerTypeUDP) != nil }
			labtest.Eventually(t, "every packet at the sink", func() bool { return len(tap.Received(isUDP)) == count })

			destinations := map[netip.Addr]bool{}
			for _, p := range tap.Received(isUDP) {
				if dst := destination(p); !netip.MustParsePrefix(c.outerDst).Contains(dst) || len(p.Data()) != size-4+c.overhead {
					t.Fatalf("the sink got %v", p)
				}
				if c.overhead > 0 {
					p = gopacket.NewPacket(p.TransportLayer().LayerPayload(), layers.LayerTypeIPv4, gopacket.NoCopy)
				}
				destinations[destination(p)] = true
			}
			// Random draws may miss a few.
			if n := len(destinations); n < entries*9/10 || n > entries {
				t.Errorf("packets went to %d destinations, want about %d", n, entries)
			}
		})
	}
	t.Run("time limit", func(t *testing.T) {
		g.startCairn(t, g.run(t, fmt.Sprintf("/configs/generate router %d", entries)))
		if out, status := g.try(t, pktgen+"-n 10000 -r 100 -T 1 router"); status != 1 || !strings.Contains(out, "stopped early") {
			t.Errorf("got status %d, want an early stop:\n%s", status, out)
		}
	})
}

func destination(p gopacket.Packet) netip.Addr {
	addr, _ := netip.AddrFromSlice(p.NetworkLayer().NetworkFlow().Dst().Raw())
	return addr
}

// join bridges a host's interfaces, and sets the length of their queues.
func join(t *testing.T, h *labtest.Host, queue int, names ...string) {
	t.Helper()
	bridge := &netlink.Bridge{LinkAttrs: netlink.NewLinkAttrs()}
	bridge.Name = "bridge"
	check(t, h.Netlink().LinkAdd(bridge))
	check(t, h.Netlink().LinkSetUp(bridge))
	for _, name := range names {
		link, err := h.Netlink().LinkByName(name)
		check(t, err)
		check(t, h.Netlink().LinkSetTxQLen(link, queue))
		check(t, h.Netlink().LinkSetMaster(link, bridge))
	}
}
