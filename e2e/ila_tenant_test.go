package e2e

import (
	"fmt"
	"net/netip"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"cairn/internal/lab/labtest"
	"cairn/internal/lab/tenants"
)

// No rule joins the two virtual networks here. VNI2 may talk with all that is
// outside them, which must not open a way into VNI1.
func TestILATenants(t *testing.T) {
	t.Parallel()
	d := newDatacentre(t, tenants.Plan{
		Residents: []tenants.Resident{tenants.VA1, tenants.VA2, tenants.VA3, tenants.VA4, thirdMember, tenants.O2},
		Mappings:  map[string][]int{groupInVNI1: {tenants.VA2.Node, thirdMember.Node}},
		Rules: func(node, vnid int) (rules string) {
			if node == tenants.VA2.Node || node == thirdMember.Node && vnid == 1 {
				rules = fmt.Sprintf("groups = [%q]\n", group)
			}
			if vnid == 2 {
				rules += "outside = ['::/0']\n"
			}
			return rules
		},
	})
	t.Run("same addresses", d.keepsTwinsApart)
	t.Run("refusals", d.refuses)
	t.Run("multicast", d.carriesMulticast)
	t.Run("fragments", d.carriesFragments)
	t.Run("traceroute", d.tracesRoutes)
	t.Run("path MTU", d.discoversPathMTU) // last, since it narrows a link
}

func (d *datacentre) keepsTwinsApart(t *testing.T) {
	for _, c := range []struct{ from, to, twin tenants.Resident }{
		{tenants.VA1, tenants.VA2, tenants.VA3},
		{tenants.VA4, tenants.VA3, tenants.VA2},
		{tenants.VA2, tenants.VA1, tenants.VA4},
		{tenants.VA3, tenants.VA4, tenants.VA1},
	} {
		t.Run(c.from.Name+" to "+c.to.Name, func(t *testing.T) {
			wire, twin := d.wire(t, c.from), d.host(t, c.twin).Tap("eth0")
			d.converse(t, c.from, c.to, c.to.IPv4, c.to.IPv4)
			expectConversation(t, "on the wire", wire, pair{sir4(c.from), located4(c.to)})
			// The twin may still be closing a connection of its own, but nobody opens one to it.
			strays := twin.Received(func(p gopacket.Packet) bool {
				tcp, ok := p.Layer(layers.LayerTypeTCP).(*layers.TCP)
				return p.Layer(layers.LayerTypeICMPv4) != nil || ok && tcp.SYN
			})
			equal(t, "packets that strayed to "+c.twin.Name, len(strays), 0)
		})
	}
}

// craft sends one marked datagram with any addresses from a resident to its node.
func (d *datacentre) craft(t *testing.T, from tenants.Resident, addrs pair, mark string) {
	t.Helper()
	f, port := ipv6, from.Name
	if netip.MustParseAddr(addrs.src).Is4() {
		f = ipv4
	}
	if from == outsider {
		port = "wan0"
	}
	h, node := d.host(t, from), labtest.New(t).Wrap(d.Nodes[from.Node])
	ethernet := &layers.Ethernet{SrcMAC: h.MAC("eth0"), DstMAC: node.MAC(port), EthernetType: f.etherType()}
	h.Tap("eth0").Send(append([]gopacket.SerializableLayer{ethernet}, f.datagram(addrs.src, addrs.dst, mark)...)...)
}

func (d *datacentre) drops(t *testing.T, node int, reason string) uint64 {
	t.Helper()
	drops, err := d.daemons[node].Drops()
	if err != nil {
		t.Fatal(err)
	}
	return drops[reason]
}

func (d *datacentre) refuses(t *testing.T) {
	va1, va2, va3, va4, o2 := tenants.VA1, tenants.VA2, tenants.VA3, tenants.VA4, tenants.O2
	const forged, denied = "tenant-spoofed", "tenant-denied"
	taps := map[tenants.Resident]*labtest.Tap{}
	for r := range d.Hosts {
		taps[r] = d.host(t, r).Tap("eth0")
	}
	// Crafted packets do arrive when they are honest.
	d.craft(t, va4, pair{va4.IPv4, va3.IPv4}, "honest")
	taps[va3].Await("an honest packet", carrying("honest"))
	d.craft(t, va4, pair{va4.IPv6, outsider.IPv6}, "honest")
	taps[outsider].Await("an honest packet", carrying("honest"))

	for _, c := range []struct {
		name   string
		from   tenants.Resident
		addrs  pair
		node   int // that counts it
		reason string
	}{
		{"to another network", va4, pair{va4.IPv6, va1.IPv6}, 4, denied},
		{"to another network on the same node", va3, pair{va3.IPv6, va2.IPv6}, 2, denied},
		{"to an object", va1, pair{va1.IPv6, o2.IPv6}, 1, denied},
		{"to the Internet", va1, pair{va1.IPv6, outsider.IPv6}, 1, denied},
		{"to IPv4 beyond the subnet", va1, pair{va1.IPv4, aliasOfO3}, 1, denied},
		{"from an object", o2, pair{o2.IPv6, va1.IPv6}, 3, denied},
		{"from an object to an IPv4 tenant", o2, pair{o2.IPv6, sir4(va1)}, 3, denied},
		{"from the Internet", outsider, pair{outsider.IPv6, va1.IPv6}, 0, denied},

		{"source in another network", va4, pair{va2.IPv6, va1.IPv6}, 4, forged},
		{"source outside the IPv4 subnet", va4, pair{aliasOfO3, va3.IPv4}, 4, forged},
		{"source in SIR form", va4, pair{sir4(va2), sir4(va1)}, 4, forged},
		{"source in SIR form to a locator", va4, pair{sir4(va2), located4(va1)}, 4, forged},
		{"source of an object", va4, pair{o2.IPv6, va3.IPv6}, 4, forged},
		{"the Internet as a tenant", outsider, pair{va2.IPv6, va1.IPv6}, 0, forged},
		{"the Internet as a tenant to a locator", outsider, pair{sir4(va2), located4(va1)}, 0, forged},
		{"an object as a tenant to a locator", o2, pair{va2.IPv6, located6(va1)}, 3, forged},

		{"SIR address of an IPv4 tenant", va4, pair{va4.IPv6, sir4(va1)}, 4, denied},
		{"SIR address of an IPv6 tenant", va4, pair{va4.IPv6, sir6(va1)}, 4, denied},
		{"SIR address of a group", va4, pair{va4.IPv6, groupInVNI1}, 4, denied},
		{"locator address of an IPv4 tenant", va4, pair{va4.IPv6, located4(va1)}, 4, denied},
		{"locator address of an IPv6 tenant", va4, pair{va4.IPv6, located6(va1)}, 4, denied},
		{"locator address on the same node", va3, pair{va3.IPv6, located6(va2)}, 2, denied},
		{"locator address with no rule at all", va1, pair{va1.IPv6, located6(va4)}, 1, denied},
	} {
		t.Run(c.name, func(t *testing.T) {
			mark, before := "<"+c.name+">", d.drops(t, c.node, c.reason)
			d.craft(t, c.from, c.addrs, mark)
			labtest.Eventually(t, fmt.Sprintf("%s to count %s", tenants.NodeName(c.node), c.reason), func() bool {
				counted := d.drops(t, c.node, c.reason) > before
				for r, tap := range taps {
					if got := tap.Received(carrying(mark)); r != c.from && len(got) > 0 {
						t.Fatalf("%s received %v", r.Name, got[0])
					}
				}
				return counted
			})
		})
	}
}
