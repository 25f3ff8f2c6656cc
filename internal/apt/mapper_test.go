package apt

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"cairn/internal/header"
	"cairn/internal/netaddr"
)

func TestPolicyThenPriorityThenNearness(t *testing.T) {
	n := newNetwork(t)
	n.distance[etr1], n.distance[etr2], n.distance[etr3] = 2, 1, 0
	n.mapper.RoutesChanged(n.now)
	n.set(netB, ETR{etr1, 10}, ETR{etr2, 10}, ETR{etr3, 20})
	n.expect(hostB, etr2)
	if got := n.atTable.installed[netB]; !slices.Equal(got, []netip.Addr{etr2, etr1}) {
		t.Errorf("the mapper's own packets go to %v", got)
	}
	n.configure(func(c *MapperConfig) { c.Prefer = []netip.Prefix{netaddr.Host(etr3), netaddr.Host(etr1)} })
	n.expect(hostB, etr3)
	n.configure(func(c *MapperConfig) { c.Prefer = c.Prefer[1:] })
	n.expect(hostB, etr1)
}

func TestWithdrawnPrefixFailsOverAndBack(t *testing.T) {
	n := newNetwork(t)
	n.expect(hostB, etr1)
	reroute := func(etr netip.Addr, distance int) {
		n.distance[etr] = distance
		n.mapper.RoutesChanged(n.now)
		n.wait(surveyInterval)
	}
	reroute(etr1, -1)
	n.expect(hostB, etr2)
	if n.wait(retry); len(n.atITR.installed) > 0 {
		t.Error("a stand-in got the full TTL")
	}
	reroute(etr2, -1)
	if n.resolve(hostB); len(n.atITR.installed) > 0 || len(n.atTable.installed[netB]) > 0 {
		t.Errorf("with no valid ETR the router has %v, and the mapper %v", n.atITR.installed, n.atTable.installed)
	}
	reroute(etr2, 0)
	n.expect(hostB, etr2)
	reroute(etr1, 0)
	n.expect(hostB, etr1)
}

func TestUnreachableETRFailsOverAndBack(t *testing.T) {
	netC, hostC := prefix("2001:db8:c::/48"), addr("2001:db8:c::1")
	for name, tell := range map[string]func(*network){
		"the router":             func(n *network) { n.itr.Receive(n.now, etr2, Border, unreachable(itr, etr1, hostB)) },
		"the router, in 8 bytes": func(n *network) { n.itr.Receive(n.now, etr2, Inside, unreachable(itr, etr1, hostB)[:36]) },
		"the mapper":             func(n *network) { n.mapper.Receive(n.now, etr2, Border, unreachable(mapperAddr, etr1, hostB)) },
	} {
		t.Run(name, func(t *testing.T) {
			n := newNetwork(t)
			n.set(netC, ETR{etr1, 1}, ETR{etr3, 2})
			n.expect(hostB, etr1)
			n.expect(hostC, etr1)
			tell(n)
			n.wait(0)
			n.wait(retry - 1)
			n.expect(hostB, etr2)
			n.expect(hostC, etr3) // by the reverse table
			n.wait(1)
			n.expect(hostB, etr1)
			n.expect(hostC, etr1)
		})
	}
}

func TestErrorsMustQuoteOurTunnels(t *testing.T) {
	n := newNetwork(t)
	n.expect(hostB, etr1)
	n.expectRefusal(n.itr, etr2, Inside, unreachable(anycast, etr1, hostB), Unrelated)
	n.expectRefusal(n.itr, etr2, Inside, unreachable(itr, etr2, hostB), Unrelated)
	n.expectRefusal(n.itr, etr2, Inside, unreachable(itr, etr2, hostB)[:36], Unrelated)
	n.expectRefusal(n.itr, etr2, Inside, unreachable(itr, etr1, hostA), Unrelated)
	n.expectRefusal(n.itr, hostA, User, unreachable(itr, etr1, hostB), WrongSide)
	n.expectRefusal(n.mapper, etr2, Inside, unreachable(mapperAddr, etr1, hostA), Unrelated)
	report := Message{Kind: Unreachable, Prefix: netB, ETR: etr1}.Encode(false)
	n.expectRefusal(n.mapper, etr2, Inside, report, NotRouter)
	n.expectRefusal(n.mapper, itr, Border, report, WrongSide)

	notTunnel := unreachable(itr, etr1, hostB)
	notTunnel[header.ICMPSize+9] = header.ProtoTCP
	n.itr.Receive(n.now, etr2, Inside, notTunnel)
	n.expect(hostB, etr1)
}

func TestTooBigGoesToTheSource(t *testing.T) {
	n := newNetwork(t)
	n.expect(hostB, etr1)
	for range 3 {
		n.itr.Receive(n.now, etr2, Border, quoting(header.ICMPUnreachable, 4, 1300, itr, etr1, hostB))
	}
	if len(n.errors) != 1 || n.errors[0].Dst() != hostA || header.ICMP(n.errors[0][header.IPv4Size:]).Info() != 1280 {
		t.Errorf("sent %x", n.errors)
	}
	n.expect(hostB, etr1)
}

func TestBorderLinkFailsOverAndBack(t *testing.T) {
	n := newNetwork(t)
	n.configure(func(c *MapperConfig) { c.RequireSignatures = true })
	n.set(prefix("203.0.113.0/24"), ETR{etr1, 1}, ETR{etr2, 2})
	n.expect(hostB, etr1)
	for range 3 {
		n.etr.Notice(n.now, itr, hostB)
	}
	if len(n.mail) != 1 {
		t.Fatalf("the ETR sent %d messages", len(n.mail))
	}
	n.wait(0)
	if _, etr, _ := n.itr.Lookup(hostB); etr != etr2 {
		t.Errorf("the report brought %s", etr)
	}
	n.expect(addr("203.0.113.1"), etr1) // another user of that ETR
	n.wait(retry)
	n.expect(hostB, etr1)
}

func TestPacketFromChosenETRInvalidatesIt(t *testing.T) {
	for signatures, want := range map[bool]netip.Addr{false: etr2, true: etr1} {
		n := newNetwork(t)
		n.configure(func(c *MapperConfig) {
			c.Routers, c.RequireSignatures = append(c.Routers, netaddr.Host(etr1)), signatures
		})
		n.mapper.Notice(n.now, etr1, hostB)
		n.expect(hostB, want)
		n.wait(retry)
		n.expect(hostB, etr1)
	}
}

func TestBorderLinkFailuresAreChecked(t *testing.T) {
	n := newNetwork(t)
	n.expect(hostB, etr1)
	down := func(etr netip.Addr, age time.Duration) Message {
		return Message{Kind: LinkDown, Prefix: netB, ETR: etr, Time: n.now.Add(-age).UnixNano()}
	}
	good := down(etr1, 0).Signed(keyB).Encode(false)
	n.expectRefusal(n.itr, etr2, Border, good, Unrelated)
	n.expectRefusal(n.itr, etr2, Border, down(etr2, 0).Encode(false), Unrelated)
	n.expectRefusal(n.itr, etr1, User, good, WrongSide)
	n.expectRefusal(n.mapper, etr1, Inside, good, NotRouter)
	n.expectRefusal(n.mapper, itr, Border, good, WrongSide)
	n.expectRefusal(n.mapper, itr, Inside, down(etr3, 0).Encode(false), Unrelated)
	n.expectRefusal(n.mapper, itr, Inside, down(etr1, 0).Signed(otherKey).Encode(false), BadSignature)
	n.expectRefusal(n.mapper, itr, Inside, slices.Concat(down(etr2, 0).Encode(false), good[failureSize:]), BadSignature)
	n.expectRefusal(n.mapper, itr, Inside, down(etr1, clockSkew+1).Signed(keyB).Encode(false), Replayed)
	n.expectRefusal(n.mapper, itr, Inside, down(etr1, -clockSkew-1).Signed(keyB).Encode(false), Replayed)

	n.mapper.Receive(n.now, itr, Inside, good)
	n.expect(hostB, etr2)
	n.wait(retry / 2)
	n.mapper.Receive(n.now, itr, Inside, down(etr1, 0).Encode(false)) // starts the time again
	n.wait(retry / 2)
	n.expect(hostB, etr2)
	n.wait(retry / 2)
	n.expectRefusal(n.mapper, itr, Inside, good, Replayed)
	n.configure(func(c *MapperConfig) { c.RequireSignatures = true })
	n.expectRefusal(n.mapper, itr, Inside, down(etr1, 0).Encode(false), Unsigned)
	n.expect(hostB, etr1)
}

func TestRemovalLeavesNothing(t *testing.T) {
	n := newNetwork(t)
	n.mapper.Receive(n.now, itr, Inside, Message{Kind: LinkDown, Prefix: netB, ETR: etr1}.Encode(false))
	n.mapper.Receive(n.now, itr, Inside, Message{Kind: Unreachable, Prefix: netB, ETR: etr2}.Encode(false))
	n.mapper.Remove(netB)
	n.wait(retry)
	if c := n.mapper.Counters(); c.Entries+len(n.mapper.reverse)+len(n.atTable.installed)+len(n.atITR.installed) > 0 || c.Events[Retried] > 0 {
		t.Errorf("left %+v, %v, %v", c, n.mapper.reverse, n.atTable.installed)
	}
}

func TestUnreachableCutsNoNetworkOff(t *testing.T) {
	n := newNetwork(t)
	for _, etr := range []netip.Addr{etr1, etr2} {
		n.expect(hostB, etr)
		n.itr.Receive(n.now, hostA, Inside, unreachable(itr, etr, hostB))
	}
	n.expect(hostB, etr1)

	// The one that is truly dead goes on causing errors.
	n.wait(retry / 2)
	n.itr.Receive(n.now, etr2, Inside, unreachable(itr, etr1, hostB))
	n.wait(0)
	n.wait(retry / 2)
	n.expect(hostB, etr2)
}
