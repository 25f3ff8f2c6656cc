package e2e

import (
	"bytes"
	"net"
	"slices"
	"strings"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"cairn/internal/lab"
	"cairn/internal/lab/labtest"
)

var eafA, eafB, eafC = ipv4.addr(1, 2), ipv4.addr(2, 2), ipv4.addr(7, 2)

// The checks share one lab, and run in order.
func TestEAF(t *testing.T) {
	t.Parallel()
	n := newEAFLab(t)
	for _, check := range []func(*testing.T){
		n.changesOnlyItsOwnBits,
		n.ignoresTheDestinationInTransit,
		n.carriesTraceroute,
		n.quotesTheRestoredHeader,
		n.refusesWhatMayFragment,
		n.discoversThePathMTU,
		n.guardsItsInterfaces,
		n.tunnelsAcrossAPlainRouter,
		n.takesNoTunnelByDefault,
		n.mapsFromTheCLI,
		n.mapsFromBGP,
	} {
		check(t)
	}
}

// eafProbe is a UDP packet from a to b's discard port, which edit may change.
func eafProbe(t *testing.T, mark string, size int, edit func(*layers.IPv4)) []byte {
	t.Helper()
	stack := ipv4.datagram(eafA, eafB, mark+strings.Repeat(".", size-28-len(mark)))
	edit(stack[0].(*layers.IPv4))
	return labtest.Serialize(t, stack...)
}

func samePacket(t *testing.T, what string, got, want []byte) {
	t.Helper()
	if !bytes.Equal(got, want) {
		t.Errorf("%s: got %d bytes, %.32x…, want %d bytes, %.32x…", what, len(got), got, len(want), want)
	}
}

func (n *eafLab) changesOnlyItsOwnBits(t *testing.T) {
	equal(t, "the ITR's action", n.itr.Lookup(eafB)[0].Action, "eaf")
	equal(t, "the upgraded router's action", n.core.Lookup(eafB)[0].Action, "unreachable")
	n.a.Reach(eafB)

	out, near, far, in := n.a.Tap("eth0"), n.near.Tap("port0"), n.far.Tap("port0"), n.b.Tap("eth0")
	for mark, c := range map[string]struct {
		size int
		edit func(*layers.IPv4)
	}{
		"small":        {64, func(*layers.IPv4) {}},
		"fragmentable": {1470, func(ip *layers.IPv4) { ip.Id, ip.TOS = 0xbeef, 0xb9 }},
		"long with DF": {eafNarrowMTU, func(ip *layers.IPv4) { ip.Flags = layers.IPv4DontFragment }},
		"with options": {100, func(ip *layers.IPv4) {
			ip.Options = []layers.IPv4Option{{OptionType: 148, OptionLength: 4, OptionData: []byte{0, 0}}}
		}},
	} {
		sent := eafProbe(t, mark, c.size, c.edit)
		sendIPv4(out, n.itrHost.MAC("west"), sent)
		for hops, tap := range []*labtest.Tap{near, far} {
			got := ipBytes(tap.Await(mark+" in the core", carrying(mark)))
			equal(t, mark+": the length in the core", len(got), len(sent))
			equal(t, mark+": the ETR", etrIn(got), eafETR)
			samePacket(t, mark+" in the core", got, withETR(afterHops(sent, byte(hops+1)), eafETR))
		}
		samePacket(t, mark+" at b", ipBytes(in.Await(mark+" at b", carrying(mark))), afterHops(sent, 3))
	}
}

// An upgraded router routes on the ETR even if the destination is its own.
func (n *eafLab) ignoresTheDestinationInTransit(*testing.T) {
	twice := ipv4.addr(2, 77)
	n.coreHost.AddAddrs("lo", twice+"/32")
	n.b.AddAddrs("eth0", twice+"/24")
	n.core.AwaitAction(twice, "local")
	n.a.Datagram(n.b, twice, 100)
}

func (n *eafLab) carriesTraceroute(t *testing.T) {
	out := n.a.Run("traceroute", "-n", "-q1", "-N1", "-m5", "-w60,0,0", eafB)
	var hops []string
	for _, row := range strings.Split(strings.TrimSpace(out), "\n")[1:] {
		hops = append(hops, strings.Fields(row)[1])
	}
	if want := []string{ipv4.addr(1, 1), ipv4.addr(3, 2), ipv4.addr(4, 2), eafB}; !slices.Equal(hops, want) {
		t.Errorf("want the hops %v:\n%s", want, out)
	}
}

func (n *eafLab) quotesTheRestoredHeader(t *testing.T) {
	const lost = "198.18.8.0/24" // behind an ETR that only the ITR has a route to
	n.b.AddAddrs("lo", "198.18.8.2/32", "192.0.2.200/32")
	n.itrHost.Route("192.0.2.200/32", ipv4.addr(3, 2))
	n.itr.CLI("mapping", "add", lost, "192.0.2.200")
	n.itr.AwaitAction("198.18.8.2", "eaf")

	tap := n.a.Tap("eth0")
	for mark, c := range map[string]struct {
		size       int
		edit       func(*layers.IPv4)
		from       string
		hops       byte
		kind, code uint8
	}{
		"expires at the ITR":  {100, func(ip *layers.IPv4) { ip.TTL = 1 }, ipv4.addr(1, 1), 0, 11, 0},
		"expires in the core": {100, func(ip *layers.IPv4) { ip.TTL = 2 }, ipv4.addr(3, 2), 1, 11, 0},
		"expires at the ETR":  {100, func(ip *layers.IPv4) { ip.TTL = 3 }, ipv4.addr(4, 2), 2, 11, 0},
		"is too big":          {1500, func(ip *layers.IPv4) { ip.Flags = layers.IPv4DontFragment }, ipv4.addr(3, 2), 1, 3, 4},
		"has no way on":       {100, func(ip *layers.IPv4) { ip.DstIP = net.ParseIP("198.18.8.2") }, ipv4.addr(3, 2), 1, 3, 0},
	} {
		sent := eafProbe(t, mark, c.size, c.edit)
		sendIPv4(tap, n.itrHost.MAC("west"), sent)
		p := tap.Await("the error about a packet that "+mark, carrying(mark))
		message := p.Layer(layers.LayerTypeICMPv4).(*layers.ICMPv4)
		equal(t, mark+": the sender", p.NetworkLayer().NetworkFlow().Src().String(), c.from)
		equal(t, mark+": the error", message.TypeCode, layers.CreateICMPv4TypeCode(c.kind, c.code))
		samePacket(t, mark+": the quotation", message.Payload, afterHops(sent, c.hops)[:len(message.Payload)])
	}
	n.itr.CLI("mapping", "del", lost)
}

func (n *eafLab) refusesWhatMayFragment(t *testing.T) {
	// Linux remembers what it is told about a destination, so b lends others.
	long, split, itr := ipv4.addr(2, 78), ipv4.addr(2, 79), ipv4.addr(1, 1)
	n.b.AddAddrs("eth0", long+"/24", split+"/24")
	near := n.near.Tap("port0")

	n.a.Expect(lab.Ping{To: eafB, Size: 1470}, lab.Echoed, eafB)
	equal(t, "the MTU for fragmentable packets", n.a.Expect(lab.Ping{To: long, Size: 1471}, lab.TooBig, itr).MTU, 1470)
	n.itr.AwaitDrops("eaf-too-long", 1)
	n.a.Expect(lab.Ping{To: split, Size: 2000}, lab.Prohibited, itr)
	n.itr.AwaitDrops("eaf-fragment", 2)

	n.a.Reach(eafB) // behind whatever might have leaked
	equal(t, "refused packets in the core", len(near.Received(addressedTo(long, split))), 0)
}

// addressedTo reads the destination itself, since gopacket takes an EAF packet for a fragment.
func addressedTo(addrs ...string) matcher {
	return func(p gopacket.Packet) bool {
		ip := ipBytes(p)
		return len(ip) >= 20 && ip[0]>>4 == 4 && slices.Contains(addrs, net.IP(ip[16:20]).String())
	}
}

func (n *eafLab) discoversThePathMTU(t *testing.T) {
	if route := n.a.Run("ip", "route", "get", eafB); strings.Contains(route, "mtu") {
		t.Fatalf("a knows the path MTU already: %s", route)
	}
	n.a.Transfer(n.b, eafB, 1<<20)
	mustMention(t, "a's route to b after TCP", n.a.Run("ip", "route", "get", eafB), "mtu 1480")

	reply := n.a.Expect(lab.Ping{To: eafB, Size: eafNarrowMTU + 1, DF: true}, lab.TooBig, ipv4.addr(3, 2))
	equal(t, "the reported MTU", reply.MTU, eafNarrowMTU)
	n.a.Expect(lab.Ping{To: eafB, Size: eafNarrowMTU, DF: true}, lab.Echoed, eafB)
}

// The same packet, marked by the test, comes by a port that allows EAF and one that does not.
func (n *eafLab) guardsItsInterfaces(t *testing.T) {
	in := n.b.Tap("eth0")
	sendIPv4(n.a.Tap("eth0"), n.itrHost.MAC("west"), withETR(eafProbe(t, "barred", 100, func(*layers.IPv4) {}), eafETR))
	n.itr.AwaitDrops("eaf-refused", 1)

	sent := eafProbe(t, "allowed", 100, func(*layers.IPv4) {})
	sendIPv4(n.linux.Tap("eth0"), n.itrHost.MAC("south"), withETR(sent, eafETR))
	samePacket(t, "the allowed packet at b", ipBytes(in.Await("the allowed packet", carrying("allowed"))), afterHops(sent, 3))
	equal(t, "barred packets at b", len(in.Received(carrying("barred"))), 0)
}

func (n *eafLab) tunnelsAcrossAPlainRouter(t *testing.T) {
	tap := n.linux.Tap("eth1")
	n.a.Expect(lab.Ping{To: eafC, Size: 200}, lab.Echoed, eafC)
	tunnelled := tap.Sent(addressedTo(eafFarETR))
	if len(tunnelled) != 1 {
		t.Fatalf("Linux forwarded %d packets to the ETR, want 1", len(tunnelled))
	}
	outer := outermost(t, tunnelled[0])
	equal(t, "the outer protocol", outer.protocol, layers.IPProtocolIPv4)
	equal(t, "the tunnel packet's length", len(ipBytes(tunnelled[0])), 220)
	equal(t, "the outer header's ETR bits", etrIn(ipBytes(tunnelled[0])), "none")
	equal(t, "the inner header's ETR bits", etrIn(outer.payload), "none")
	equal(t, "the inner destination", net.IP(outer.payload[16:20]).String(), eafC)

	n.a.Transfer(n.c, eafC, 1<<20)
	n.a.Datagram(n.c, eafC, 3000) // unlike EAF, a tunnel carries fragments
}

// Unlike etr2, etr has no eaf.interfaces.
func (n *eafLab) takesNoTunnelByDefault(t *testing.T) {
	outer := &layers.IPv4{Version: 4, TTL: 64, Protocol: layers.IPProtocolIPv4, SrcIP: net.ParseIP(eafA), DstIP: net.ParseIP(eafETR)}
	sendIPv4(n.a.Tap("eth0"), n.itrHost.MAC("west"), labtest.Serialize(t, outer, gopacket.Payload(eafProbe(t, "wrapped", 100, func(*layers.IPv4) {}))))
	n.etr.AwaitDrops("eaf-refused", 1)
}
