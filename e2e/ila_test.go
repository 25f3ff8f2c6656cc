package e2e

import (
	"fmt"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"cairn/internal/lab"
	"cairn/internal/lab/labtest"
)

// a ── gateway ── switch ── node ── task
//
// The locator's words sum to 7 more than the SIR prefix's, so a neutral mapping
// takes 7 from the identifier's last word, and another 0x1000 for the C-bit.
func TestILA(t *testing.T) {
	t.Parallel()
	const (
		sir, locator = "2001:db8:5::/64", "2001:db8:a:2::/64"
		taskAddr     = "2001:db8:5:0:2000:0:1:87"
		unmapped     = "2001:db8:5:0:2000:0:1:88"
		unrouted     = "2001:db8:5:0:2000:0:1:89" // mapped to the node, which has no route for it
	)
	for mode, want := range map[string]struct {
		onWire        string
		validChecksum bool
	}{
		"neutral-map":      {"2001:db8:a:2:3000:0:1:f07f", true},
		"neutral-map-auto": {"2001:db8:a:2:2000:0:1:80", true},
		"adj-transport":    {"2001:db8:a:2:2000:0:1:87", true},
		"no-action":        {"2001:db8:a:2:2000:0:1:87", false},
	} {
		t.Run(mode, func(t *testing.T) {
			t.Parallel()
			l := labtest.New(t)
			gateway, node := l.Host("gateway"), l.Host("node")
			a, task := attach(l, gateway, "west", "a", 1), attach(l, node, "east", "task", 2)
			sw := l.Bridge("switch", []lab.End{gateway.End("east", on(3, 1)...), node.End("west", on(3, 2)...)})
			task.AddAddrs("lo", taskAddr+"/128", unmapped+"/128", unrouted+"/128")
			gateway.Route(ipv6.everywhere, ipv6.addr(3, 2))
			node.Route(ipv6.subnet(1), ipv6.addr(3, 1))
			node.Route(taskAddr+"/128", ipv6.addr(2, 2))

			domain := lineConfig + fmt.Sprintf("[[ila.domain]]\nsir = %q\nchecksum = %q\n", sir, mode)
			mapping := func(addr string) string {
				return fmt.Sprintf("[[ila.mapping]]\naddress = %q\nlocator = %q\n", addr, locator)
			}
			ingress := gateway.StartCairn(binary, domain+mapping(taskAddr)+mapping(unrouted))
			egress := node.StartCairn(binary, domain+fmt.Sprintf("locators = [%q]", locator))
			equal(t, "the gateway's action", ingress.Lookup(taskAddr)[0].Action, "ila")
			equal(t, "the gateway's mappings", ingress.Summary().Mappings.ILA, 2)

			tap := sw.Tap("port0")
			a.Expect(lab.Ping{To: taskAddr, Size: 1500, DF: true}, lab.Echoed, taskAddr)
			a.Datagram(task, taskAddr, 333)
			a.Transfer(task, taskAddr, 1<<20)
			for _, transport := range []gopacket.LayerType{layers.LayerTypeICMPv6, layers.LayerTypeUDP, layers.LayerTypeTCP} {
				p := tap.Await(fmt.Sprint(transport, " to ", want.onWire), func(p gopacket.Packet) bool {
					return between(ipv6.addr(1, 2), want.onWire)(p) && p.Layer(transport) != nil
				})
				equal(t, transport.String()+" checksum valid on the wire", checksumValid(t, p, transport), want.validChecksum)
			}
			a.Datagram(task, taskAddr, 4000) // only the first fragment has a checksum

			expectUnreachable(t, a, unmapped, ipv6.addr(1, 1))
			expectUnreachable(t, a, unrouted, ipv6.addr(3, 2))
			egress.AwaitDrops("ila-no-mapping", 1)
		})
	}
}
