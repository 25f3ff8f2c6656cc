package pipeline_test

import (
	"net/netip"
	"slices"
	"testing"

	"cairn/dataplane/internal/pipeline/rig"
	"cairn/internal/fib"
	"cairn/internal/netaddr"
	"cairn/internal/rib"
	"cairn/internal/stats"
	"cairn/ringbuf"
)

var (
	aliasOfObject = rig.V4.Addr(60, 1)
	aliasOfBlue4  = rig.V4.Addr(60, 2)
	aliasOfBlue6  = rig.V4.Addr(60, 3)
	aliasOfRed4   = rig.V4.Addr(60, 4)
)

func allRules(r, b *rib.Tenant) {
	r.Allow, b.Allow = []uint32{blue}, []uint32{red}
	r.Services, r.Outside = []netip.Prefix{netaddr.Host(object)}, []netip.Prefix{netaddr.Host(visitor)}
	r.Aliases = map[netip.Addr]netip.Addr{aliasOfObject: object, aliasOfBlue4: sir4(blue, here), aliasOfBlue6: sir6(blue, there)}
	b.Aliases[aliasOfRed4] = sir4(red, here)
}

// A crossing is a packet's port and addresses as it comes and as it goes.
type crossing struct {
	name       string
	in         int
	src, dst   netip.Addr
	out        int
	src2, dst2 netip.Addr
	needsRule  bool
}

func crossings() []crossing {
	const wan, core, narrow, far, own = rig.WAN, rig.Core, rig.Narrow, rig.Far, rig.Locator
	return []crossing{
		{"IPv4 out", wan, own4(here), own4(there), core, sir4(red, here), at(far, sir4(red, there)), false},
		{"twin's IPv4 out", narrow, own4(here), own4(there), core, sir4(blue, here), at(far, sir4(blue, there)), false},
		{"IPv4 in", core, sir4(red, there), at(own, sir4(red, here)), wan, own4(there), own4(here), false},
		{"twin's IPv4 in", core, sir4(blue, there), at(own, sir4(blue, here)), narrow, own4(there), own4(here), false},
		{"IPv6 out", wan, own6(red, here), own6(red, there), core, own6(red, here), at(far, sir6(red, there)), false},
		{"IPv6 in", core, own6(red, there), at(own, sir6(red, here)), wan, own6(red, there), own6(red, here), false},

		{"to a service", wan, own6(red, here), object, core, sir6(red, here), at(far, object), true},
		{"from a service", core, object, at(own, sir6(red, here)), wan, object, own6(red, here), true},
		{"to the outside", wan, own6(red, here), visitor, core, own6(red, here), visitor, true},
		{"from the outside", core, visitor, own6(red, here), wan, visitor, own6(red, here), true},
		{"through a gateway", core, visitor, own6(red, there), core, visitor, at(far, sir6(red, there)), true},
		{"IPv4 to an object", wan, own4(here), aliasOfObject, core, sir4(red, here), at(far, object), true},
		{"IPv4 from an object", core, object, at(own, sir4(red, here)), wan, aliasOfObject, own4(here), true},
		{"IPv6 across", wan, own6(red, here), own6(blue, there), core, own6(red, here), at(far, sir6(blue, there)), true},
		{"IPv6 from across", core, own6(blue, there), at(own, sir6(red, here)), wan, own6(blue, there), own6(red, here), true},
		{"IPv6 across one node", wan, own6(red, here), own6(blue, here), narrow, own6(red, here), own6(blue, here), true},
		{"IPv4 across one node", wan, own4(here), aliasOfBlue4, narrow, aliasOfRed4, own4(here), true},
		{"IPv4 to IPv6", wan, own4(here), aliasOfBlue6, core, sir4(red, here), at(far, sir6(blue, there)), true},
		{"IPv4 from IPv6", core, own6(blue, there), at(own, sir4(red, here)), wan, aliasOfBlue6, own4(here), true},
		{"IPv6 to IPv4", wan, own6(red, here), sir4(blue, there), core, own6(red, here), at(far, sir4(blue, there)), true},
	}
}

func TestTenantPolicy(t *testing.T) {
	for _, c := range crossings() {
		t.Run(c.name, func(t *testing.T) {
			sent, want := datagram(c.src, c.dst, 100), datagram(c.src2, c.dst2, 100).Hop()
			expect(t, tenantRig(t, allRules).Send(c.in, sent).Dropped(), c.out, want)
			switch got := tenantRig(t, nil).Send(c.in, sent); {
			case !c.needsRule:
				expect(t, got, c.out, want)
			case c.in == rig.Core:
				got.Dropped(stats.DropTenantDenied).Count(0)
			case c.src.Is4():
				expect(t, got.Dropped(stats.DropTenantDenied), c.in, errorFrom(c.in, sent, 3, 13, 0))
			default:
				expect(t, got.Dropped(stats.DropTenantDenied), c.in, errorFrom(c.in, sent, 1, 1, 0))
			}
		})
	}
}

// Red may send anywhere outside, and to blue, which has not agreed.
func TestTenantForgeries(t *testing.T) {
	const spoofed, denied, own = stats.DropTenantSpoofed, stats.DropTenantDenied, rig.Locator
	r := tenantRig(t, func(r, _ *rib.Tenant) {
		r.Outside, r.Allow = []netip.Prefix{netip.MustParsePrefix("::/0")}, []uint32{blue}
		r.Aliases[aliasOfBlue4] = sir4(blue, here)
	})
	about := func(quoted rig.Packet, src, dst netip.Addr) rig.Packet {
		p := rig.Error(quoted, 2, 0, 1280)
		p.Src, p.Dst = src, dst
		return p
	}
	me, victim := own6(red, here), own6(blue, here)
	for _, c := range []struct {
		name   string
		in     int
		packet rig.Packet
		reason stats.Drop
	}{
		{"IPv4 source of another system", rig.WAN, datagram(own4(there), own4(here), 100), spoofed},
		{"source in another network", rig.WAN, datagram(own6(blue, there), victim, 100), spoofed},
		{"source in SIR form", rig.WAN, datagram(sir4(blue, there), at(own, sir4(blue, here)), 100), spoofed},
		{"source outside", rig.WAN, datagram(visitor, victim, 100), spoofed},
		{"one side's rule", rig.WAN, datagram(me, victim, 100), denied},
		{"one side's alias", rig.WAN, datagram(own4(here), aliasOfBlue4, 100), denied},
		{"error about the victim's flow", rig.WAN, about(datagram(victim, own6(blue, there), 100), me, victim), denied},
		{"outsider as a tenant", rig.Core, datagram(own6(blue, there), victim, 100), spoofed},
		{"outsider as an IPv4 tenant", rig.Core, datagram(sir4(blue, here), sir4(blue, there), 100), spoofed},
		{"error about a forbidden flow", rig.Core, about(datagram(victim, visitor, 100), visitor, victim), denied},
		{"error about another's flow", rig.Core, about(datagram(me, own6(blue, there), 100), visitor, victim), denied},
	} {
		if got := r.Send(c.in, c.packet); len(got.Out) != 0 || got.Drops[c.reason] != 1 {
			t.Errorf("%s: %d frames left and drops are %v, want only %v", c.name, len(got.Out), got.Drops, c.reason)
		}
	}
	for _, dst := range []netip.Addr{sir6(3, there), sir4(3, there), sirGroup(blue), at(own, sir6(blue, here)), at(own, sir4(blue, here)), at(rig.Far, sir6(blue, there))} {
		sent := datagram(me, dst, 100)
		r.Send(rig.WAN, sent).Dropped(denied).Answers(sent, 1, 1, 0)
	}
}

func TestTenantSystemsOnOneNode(t *testing.T) {
	r := tenantRig(t, func(r, b *rib.Tenant) {
		r.Interfaces, r.Homes[own4(3)], r.Homes[own6(red, 3)] = append(r.Interfaces, b.Interfaces...), rig.Narrow+1, rig.Narrow+1
		b.Interfaces, b.Homes = nil, nil
	})
	for _, sent := range []rig.Packet{datagram(own4(here), own4(3), 100), datagram(own6(red, here), own6(red, 3), 100)} {
		expect(t, r.Send(rig.WAN, sent).Dropped(), rig.Narrow, sent.Hop())
		r.Send(rig.Narrow, sent).Dropped(stats.DropTenantSpoofed).Count(0)
	}
	big := datagram(own4(here), own4(3), 1301)
	big.DF = true
	got := r.Send(rig.WAN, big).Dropped(stats.DropTooBig).Count(1).First()
	if message := got.Payload; got.Dst != big.Src || message[0] != 3 || message[1] != 4 || int(message[6])<<8|int(message[7]) != 1280 {
		t.Errorf("the error to %s starts with %x, want an MTU of 1280", got.Dst, message[:8])
	}
}

func TestUntrustedPortHasNoTenants(t *testing.T) {
	r := tenantRig(t, func(r, _ *rib.Tenant) { r.Outside = []netip.Prefix{netaddr.Host(visitor)} })
	r.Distrust(rig.Core)
	for _, dst := range []netip.Addr{at(rig.Locator, sir6(red, here)), at(rig.Far, sir6(red, there))} {
		r.Send(rig.Core, datagram(own6(red, 7), dst, 100), datagram(sir4(red, 7), dst, 100), datagram(visitor, dst, 100)).
			Dropped(stats.DropTenantSpoofed, stats.DropTenantSpoofed).Count(1)
	}
}

func TestTunnelHidesNoForgedTenant(t *testing.T) {
	r := tenantRig(t, nil)
	send := func(dst netip.Addr) rig.Result {
		return r.Send(rig.Core, r.Tunnel(rig.ServerA, datagram(own6(red, there), dst, 100).Bytes()))
	}
	send(own6(red, here)).Dropped(stats.DropTenantSpoofed).Count(0)
	send(at(rig.Locator, sir6(red, here))).Dropped().Count(1)
	r.Distrust(rig.Core)
	send(at(rig.Locator, sir6(red, here))).Dropped(stats.DropTenantSpoofed).Count(0)
}

func TestTenantErrors(t *testing.T) {
	r := tenantRig(t, allRules)
	last, big := datagram(own4(here), own4(there), 100), datagram(own4(here), own4(there), 1701)
	last.TTL, big.DF = 1, true
	r.Send(rig.WAN, last).Dropped(stats.DropTTL).Answers(last, 11, 0, 0)
	r.Send(rig.WAN, big).Dropped(stats.DropTooBig).Answers(big, 3, 4, 1700-20)

	// These are refused in SIR form, and their errors come back like any packet.
	absent := datagram(own6(red, here), own6(red, 77), 100)
	r.Send(rig.WAN, absent).Dropped(stats.DropNoIdentifier).Answers(absent, 1, 3, 0)
	wide := datagram(own6(red, here), own6(blue, here), 1281)
	r.Send(rig.WAN, wide).Dropped(stats.DropTooBig).Answers(wide, 2, 0, 1280)
	absent = datagram(own4(here), own4(77), 100)
	got := r.Send(rig.WAN, absent).Dropped(stats.DropNoIdentifier).Count(1).First()
	if quote := rig.Decode(got.Payload[8:]); got.Payload[0] != 3 || got.Dst != absent.Src || quote.Src != absent.Src || quote.Dst != absent.Dst {
		t.Errorf("the error %+v quotes %+v", got, quote)
	}

	outsider := datagram(visitor, own6(red, 77), 100)
	expect(t, r.Send(rig.Core, outsider), rig.Core, errorFrom(rig.Core, outsider, 1, 3, 0))
}

func TestTenantFragments(t *testing.T) {
	r := tenantRig(t, nil)
	whole := datagram(sir4(red, here), at(rig.Far, sir4(red, there)), 1500).Hop()
	r.Send(rig.WAN, datagram(own4(here), own4(there), 1500)).Sends(rig.Core, here, whole.Split(1232)...)
	middle := datagram(own4(here), own4(there), 3000).Piece(8, 1408)
	whole = datagram(whole.Src, whole.Dst, 3000).Piece(8, 1408).Hop()
	r.Send(rig.WAN, middle).Sends(rig.Core, here, whole.Split(1232)...)

	pieces := datagram(sir4(red, there), at(rig.Locator, sir4(red, here)), 1500).Split(1232)
	r.Send(rig.Core, pieces...).Sends(rig.WAN, here, datagram(own4(there), own4(here), 1500).Hop().Split(1232)...)
}

func TestTenantPingsItsGateway(t *testing.T) {
	ping := rig.Packet{Src: own4(here), Dst: rig.V4.Addr(rig.Narrow, rig.Router), TTL: 1, Proto: rig.ICMP, Type: 8, Payload: []byte("abcdefg")}
	pong := rig.Packet{Src: ping.Dst, Dst: ping.Src, TTL: 64, Proto: rig.ICMP, Payload: ping.Payload}
	r := tenantRig(t, nil)
	expect(t, r.Send(rig.Narrow, ping).Dropped(), rig.Narrow, pong)
	r.Send(rig.Narrow, datagram(ping.Src, ping.Dst, 100)).Dropped(stats.DropTenantDenied).Delivers()
}

// groupRig gives red both links, listeners, and two locators for the group.
func groupRig(t testing.TB) *rig.Rig {
	r := tenantRig(t, func(r, b *rib.Tenant) {
		r.Interfaces, r.Groups = append(r.Interfaces, b.Interfaces...), []netip.Addr{group}
		b.Interfaces, b.Homes = nil, nil
	})
	r.Route(rig.V6.Prefix(30), fib.Forward, rig.V6.Addr(rig.Core, rig.Gateway), rig.V6.Addr(rig.Core, rig.ServerA))
	r.Route(netaddr.Host(sirGroup(red)), fib.Translate, rig.V6.Addr(rig.Far, 0), rig.V6.Addr(30, 0))
	return r
}

func TestTenantMulticast(t *testing.T) {
	r := groupRig(t)
	heard := func(got rig.Result, src netip.Addr, want map[netip.Addr]int) {
		t.Helper()
		for _, sent := range got.Dropped().Out {
			dst := rig.Decode(sent.IP()).Dst
			if want[dst]--; string(sent.IP()) != string(datagram(src, dst, 100).Hop().Bytes()) ||
				dst == group && string(sent.Frame[:6]) != "\x33\x33\x00\x12\x34\x56" {
				t.Errorf("the copy for %s is %x", dst, sent.Frame)
			}
		}
		for dst, missing := range want {
			if missing != 0 {
				t.Errorf("%s is short of %d copies", dst, missing)
			}
		}
	}
	near, far := own6(red, here), own6(red, there)
	heard(r.Send(rig.WAN, datagram(near, group, 100)), near, map[netip.Addr]int{group: 1, at(rig.Far, sirGroup(red)): 1, at(30, sirGroup(red)): 1})
	heard(r.Send(rig.Core, datagram(far, at(rig.Locator, sirGroup(red)), 100)), far, map[netip.Addr]int{group: 2})

	r.Send(rig.Core, datagram(own6(blue, there), at(rig.Locator, sirGroup(red)), 100)).Dropped(stats.DropTenantDenied).Count(0)
	r.Send(rig.Core, datagram(own6(blue, there), at(rig.Locator, sirGroup(blue)), 100)).Dropped(stats.DropNoListener).Count(0)
	r.Send(rig.WAN, datagram(near, group.Next(), 100)).Dropped(stats.DropNoListener).Count(0)
	r.Send(rig.WAN, datagram(near, netip.MustParseAddr("ff35::1"), 100)).Dropped(stats.DropUntranslatable).Count(0)
}

func TestTenantMulticastLeavesRoom(t *testing.T) {
	r := groupRig(t)
	var locators []netip.Addr
	for subnet := 100; subnet < 120; subnet++ {
		r.Route(rig.V6.Prefix(subnet), fib.Forward, rig.V6.Addr(rig.Core, rig.Gateway))
		locators = append(locators, rig.V6.Addr(subnet, 0))
	}
	r.Route(netaddr.Host(sirGroup(red)), fib.Translate, locators...)
	unicast := datagram(own6(red, here), own6(red, there), 100)
	for range 2 {
		got := r.Send(rig.WAN, append(slices.Repeat([]rig.Packet{datagram(unicast.Src, group, 100)}, 63), unicast)...).Count(768 + 1)
		got.Dropped(slices.Repeat([]stats.Drop{stats.DropFanOut}, 63*21-768)...)
	}
}

func TestTenantRoutingHeader(t *testing.T) {
	sent := datagram(own6(red, here), own6(red, 77), 100)
	tenantRig(t, nil).Send(rig.WAN, routed(sent, own6(red, there), 1)).Sends(rig.Core, here, routed(sent, at(rig.Far, sir6(red, there)), 1).Hop())
}

func TestTenantsAllocateNothing(t *testing.T) {
	check := func(r *rig.Rig, port int, sent rig.Packet) {
		t.Helper()
		p, frame, descs := r.Pipeline, rig.Frame(port, sent.Bytes()), make([]ringbuf.Desc, 1)
		r.Step(func() {
			allocations := testing.AllocsPerRun(10, func() {
				addr, _ := p.UMEM.Alloc()
				descs[0] = ringbuf.Desc{Addr: addr + ringbuf.Headroom, Len: uint32(copy(p.UMEM.Bytes()[addr+ringbuf.Headroom:], frame))}
				p.Receive(port, descs)
				for port := range rig.Ports {
					p.Sent(port, 0, stats.DropPortDown)
				}
			})
			if allocations != 0 {
				t.Errorf("%s to %s: %v allocations", sent.Src, sent.Dst, allocations)
			}
		})
	}
	for _, r := range []*rig.Rig{tenantRig(t, allRules), tenantRig(t, nil)} {
		for _, c := range crossings() {
			check(r, c.in, datagram(c.src, c.dst, 100))
			check(r, c.in, datagram(c.src, c.dst, 1500))
		}
	}
	check(groupRig(t), rig.WAN, datagram(own6(red, here), group, 100))
}
