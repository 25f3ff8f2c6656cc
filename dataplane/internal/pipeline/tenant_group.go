package pipeline

import (
	"math"
	"net/netip"

	"cairn/internal/fib"
	"cairn/internal/header"
	"cairn/internal/ila"
	"cairn/internal/stats"
	"cairn/internal/tap"
)

// maxCopies of one batch's multicast leave its other packets, and their fragments,
// room in the lists and outputs.
const maxCopies = listSize - 4*Batch

// isTenantGroup reports whether a destination is a group that the tenant whose
// packets are entering may reach beyond its link.
func (p *Pipeline) isTenantGroup(dst netip.Addr) bool {
	const linkScope = 2
	return p.entering != nil && dst.Is6() && !dst.Is4In6() && dst.IsMulticast() && dst.As16()[1]&0xf > linkScope
}

// enterGroup sends a copy to every locator of a group's identifier (ILA 4.2.5),
// and to the listeners on this node.
func (p *Pipeline) enterGroup(pk *packet, t *fib.Tenant) {
	ip := p.bytes(pk)
	group := t.SIRForm(ip.Dst())
	switch {
	case !group.IsValid():
		p.drop(pk, stats.DropUntranslatable)
		return
	case pk.flags&expiring != 0:
		p.drop(pk, stats.DropTTL)
		return
	}
	readdress(ip, ip.Src(), group)
	p.note(pk, tap.TenantIn)
	if pk.size <= header.MinMTU6 {
		pk.flags |= quiet // only "too big" may answer multicast (RFC 4443 section 2.4)
	}
	_, id := ila.Split(group)
	members, copies := p.tables.Members(p.tables.Exact.Lookup(fib.IdentifierKey(t.Domain, id))), 0
	p.entering = nil // errors about the copies find their way like any other
	for i := range members {
		if members[i].Kind != fib.Translate || repeatsLocator(members, i) {
			continue
		}
		copies++
		if replica, ok := p.replicate(pk); ok {
			// Addressed to its locator first, a copy can wait for a neighbour alone.
			a := members[i]
			a.Flags, a.MTU = fib.Reroute, math.MaxUint16
			p.follow(&replica, p.tables.ILA.Spaces[t.Domain], &a, id)
		}
	}
	if p.actionFor(pk, group).Kind == fib.Listen {
		copies += p.flood(pk, t)
	}
	p.entering = t
	p.endGroup(pk, copies)
}

// repeatsLocator reports whether a member is a further share of, or path to, the
// locator of an earlier one.
func repeatsLocator(members []fib.Action, i int) bool {
	for j := range i {
		if members[j].Kind == fib.Translate && members[j].Prefix() == members[i].Prefix() {
			return true
		}
	}
	return false
}

// listen takes a group's packet from another node. Groups never leave their
// virtual network.
func (p *Pipeline) listen(pk *packet, a *fib.Action) {
	t := &p.tables.Tenants.All[a.Ref]
	switch {
	case !t.IPv6.Contains(p.bytes(pk).Src()):
		p.drop(pk, stats.DropTenantDenied)
	case pk.flags&expiring != 0:
		p.drop(pk, stats.DropTTL)
	default:
		p.endGroup(pk, p.flood(pk, t))
	}
}

// flood copies a packet to a tenant's other links, and returns their number.
func (p *Pipeline) flood(pk *packet, t *fib.Tenant) (copies int) {
	_, id := header.IPv6(p.bytes(pk)).Dst()
	group := ila.ToVirtual(id, t.IPv6)
	for _, link := range t.Links {
		if link.Port == pk.port {
			continue
		}
		copies++
		replica, ok := p.replicate(pk)
		if !ok {
			continue
		}
		if replica.size > link.MTU {
			p.refuse(&replica, stats.DropTooBig, uint32(link.MTU))
			continue
		}
		ip := p.bytes(&replica)
		readdress(ip, ip.Src(), group)
		link.MACs[0], link.MACs[1] = 0x33, 0x33 // RFC 2464 section 7
		copy(link.MACs[2:6], ip[header.IPv6Size-4:])
		p.note(&replica, tap.TenantOut)
		p.spendHop(&replica)
		p.emit(&replica, &link)
	}
	return copies
}

func (p *Pipeline) replicate(pk *packet) (packet, bool) {
	reason := stats.DropFanOut
	if p.copies++; p.copies <= maxCopies {
		if replica, ok := p.derive(pk, int(pk.size)); ok {
			copy(p.bytes(&replica), p.bytes(pk))
			return replica, true
		}
		reason = stats.DropNoFrame
	}
	p.Counters[stats.Generated]++
	p.Counters[reason.Counter()]++
	return packet{}, false
}

func (p *Pipeline) endGroup(pk *packet, copies int) {
	if copies == 0 {
		p.drop(pk, stats.DropNoListener)
	} else {
		p.consume(pk)
	}
}
