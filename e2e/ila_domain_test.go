package e2e

import (
	"fmt"
	"net/netip"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"cairn/internal/lab"
	"cairn/internal/lab/labtest"
)

const (
	domainTask     = "2001:db8:5:0:2000:0:1:87"
	domainAlias    = "2001:db8:6:0:2000:0:1:87"
	domainNodeHost = "2001:db8:5:0:2000::2"
	domainGateHost = "2001:db8:5:0:2000::1"
	domainLost     = "2001:db8:5:0:2000::3" // which each node believes to be at the other
	domainSecond   = "2001:db8:7::87"       // opaque, in another domain
	domainNonLocal = "2001:db8:99::1:0"
	domainIndex    = "2001:db8:a:101::"
)

// domainConfig is for the node whose locators are in 2001:db8:SITE::/48. The
// index leads to the /64 of a device.
func domainConfig(site, own string, device int, holdDown string, mappings ...string) string {
	config := lineConfig + fmt.Sprintf(`
[[ila.domain]]
sir = "2001:db8:5::/64"
typed = true
aliases = ["2001:db8:6::/64"]
locators = ["2001:db8:%[1]s:2::/64"]
addresses = [%[2]q]
[[ila.domain]]
sir = "2001:db8:7::/64"
checksum = "adj-transport"
locators = ["2001:db8:%[1]s:7::/64"]
[[ila.nonlocal]]
address = %[3]q
identifier = "2001:db8:5:0:a000:0:1:0"
[[ila.network]]
prefix = "2001:db8:100::/48"
locator = "2001:db8:%[1]s:100::/56"
hold_down = %[4]q
[[ila.network.mapping]]
prefix = "2001:db8:100:%[5]d::/64"
locator = "%[6]s/64"
`, site, own, domainNonLocal, holdDown, device, domainIndex)
	for i := 0; i < len(mappings); i += 2 {
		config += fmt.Sprintf("[[ila.mapping]]\naddress = %q\nlocators = [%q]\n", mappings[i], mappings[i+1])
	}
	return config
}

// The core is Linux and knows nothing of ILA; its eastern link is narrow.
//
//	a ── gateway ── core ── node ── task
//	   1          3       4       2
func TestILADomains(t *testing.T) {
	t.Parallel()
	l := labtest.New(t)
	gateway, core, node := l.Host("gateway"), l.Host("core"), l.Host("node")
	a, task := attach(l, gateway, "west", "a", 1), attach(l, node, "east", "task", 2)
	l.Connect(gateway.End("east", on(3, 2)...), core.End("west", on(3, 1)...))
	l.Connect(core.End("east", on(4, 1)...), node.End("west", on(4, 2)...), lab.MTU(1400))
	core.Forward()
	routeAll(gateway, 3)
	routeAll(node, 4)
	core.Route(ipv6.everywhere, ipv6.addr(3, 2))
	core.Route("2001:db8:a::/48", ipv6.addr(4, 2))
	core.Route("2001:db8:5::/67", ipv6.addr(4, 2))

	mapped := []string{domainTask, domainAlias, domainSecond, domainNonLocal, "2001:db8:100:1::1:0", "2001:db8:100:1:1000::ffff"}
	ordinary := []string{"2001:db8:5::9", "2001:db8:a:2::9"}
	for _, addr := range append(ordinary, append(mapped, "2001:db8:100:2::1")...) {
		task.AddAddrs("lo", addr+"/128")
	}
	for _, prefix := range []string{
		domainTask + "/128", domainSecond + "/128", domainNonLocal + "/128", "2001:db8:100:1::/64", "2001:db8:100:2::/64", "2001:db8:5::/64", "2001:db8:a:2::/64",
	} {
		node.Route(prefix, ipv6.addr(2, 2))
	}
	const atNode, atGateway = "2001:db8:a:2::/64", "2001:db8:b:2::/64"
	gatewayConfig := func(device int) string {
		return domainConfig("b", domainGateHost, device, "1s", domainTask, atNode, domainNodeHost, atNode, domainLost, atNode,
			"2001:db8:5:0:a000:0:1:0", atNode, domainSecond, "2001:db8:a:7::/64")
	}
	nodeConfig := func(device int, holdDown string) string {
		return domainConfig("a", domainNodeHost, device, holdDown, domainGateHost, atGateway, domainLost, atGateway)
	}
	ingress, egress := gateway.StartCairn(binary, gatewayConfig(1)), node.StartCairn(binary, nodeConfig(1, "1s"))

	t.Log("traceroute and path MTU discovery work through every kind of mapping")
	errorsAtA, wire := a.Tap("eth0"), core.Tap("west")
	for _, addr := range mapped {
		a.Expect(lab.Ping{To: addr}, lab.Echoed, addr)
		a.Expect(lab.Ping{To: addr, TTL: 2}, lab.TimeExceeded, ipv6.addr(3, 1))
		errorsAtA.Await("an error that quotes "+addr, quoting(addr))
		a.Transfer(task, addr, 1<<16)
	}
	for _, addr := range ordinary {
		a.Expect(lab.Ping{To: addr}, lab.Echoed, addr)
	}
	expectUnreachable(t, a, "2001:db8:a:3::9", ipv6.addr(4, 2))
	expectUnreachable(t, a, "2001:db8:6:0:4000::1", ipv6.addr(1, 1))
	for _, addr := range mapped {
		mustMention(t, "a lookup", ingress.CLI("lookup", addr), "translate")
	}
	const aliasOnWire = "2001:db8:a:3:3000:0:1:f07f" // both prefixes are one more than in TestILA
	mustMention(t, "a lookup", ingress.CLI("lookup", domainAlias), aliasOnWire)
	for _, addr := range append(ordinary, aliasOnWire) {
		wire.Await("a packet to "+addr, between(ipv6.addr(1, 2), addr))
	}

	t.Log("the hosts' own programs use SIR addresses")
	gateway.Transfer(node, domainNodeHost, 1<<16)
	node.Transfer(gateway, "2001:db8:6:0:2000::1", 1<<16)
	gateway.Expect(lab.Ping{To: domainNonLocal}, lab.Echoed, domainNonLocal)

	t.Log("nodes that point at each other make no loop")
	a.Try(lab.Ping{To: domainLost})
	ingress.AwaitDrops("ila-moved-again", 1)

	t.Log("an index serves another device after its hold-down, which outlasts a restart")
	mustReload(t, gateway, gatewayConfig(2))
	mustReload(t, node, nodeConfig(2, "1h"))
	egress.AwaitAction(domainIndex+"1", "ila")
	a.Expect(lab.Ping{To: "2001:db8:100:2::1"}, lab.Echoed, "2001:db8:100:2::1")
	egress.Stop()
	egress = node.StartCairn(binary, nodeConfig(1, "1s"))
	expectUnreachable(t, a, "2001:db8:100:2::1", ipv6.addr(4, 2))
	mustMention(t, "the log", egress.Log(), "held down")
}

// quoting matches an ICMPv6 error about a packet to an address.
func quoting(addr string) func(gopacket.Packet) bool {
	const destination = 4 + 24 // after the error's unused word
	return func(p gopacket.Packet) bool {
		icmp, ok := p.Layer(layers.LayerTypeICMPv6).(*layers.ICMPv6)
		return ok && icmp.TypeCode.Type() < 128 && len(icmp.Payload) >= destination+16 &&
			netip.AddrFrom16([16]byte(icmp.Payload[destination:])) == netip.MustParseAddr(addr)
	}
}
