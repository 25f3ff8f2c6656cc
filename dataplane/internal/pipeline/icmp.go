package pipeline

import (
	"net/netip"

	"cairn/internal/fib"
	"cairn/internal/header"
	"cairn/internal/stats"
	"cairn/internal/tap"
)

// icmpError is a type and code for each family; type zero sends nothing.
type icmpError struct{ type4, code4, type6, code6 uint8 }

var (
	netUnreachable  = icmpError{header.ICMPUnreachable, 0, header.ICMPv6Unreachable, 0}
	hostUnreachable = icmpError{header.ICMPUnreachable, 1, header.ICMPv6Unreachable, 3}
)

var errorFor = [stats.Drops]icmpError{
	stats.DropMalformed:         {header.ICMPParameterProblem, 0, 0, 0},
	stats.DropSourceRoute:       {header.ICMPUnreachable, 5, 0, 0},
	stats.DropNoRoute:           netUnreachable,
	stats.DropUnreachable:       {header.ICMPUnreachable, 1, header.ICMPv6Unreachable, 0},
	stats.DropProhibited:        {header.ICMPUnreachable, 13, header.ICMPv6Unreachable, 1},
	stats.DropTenantDenied:      {header.ICMPUnreachable, 13, header.ICMPv6Unreachable, 1},
	stats.DropNoPort:            netUnreachable,
	stats.DropTTL:               {header.ICMPTimeExceeded, 0, header.ICMPv6TimeExceeded, 0},
	stats.DropTooBig:            {header.ICMPUnreachable, 4, header.ICMPv6TooBig, 0},
	stats.DropNoNeighbor:        hostUnreachable,
	stats.DropNoEP:              netUnreachable,
	stats.DropReassemblyTimeout: {header.ICMPTimeExceeded, 1, header.ICMPv6TimeExceeded, 1},
	stats.DropNoIdentifier:      hostUnreachable,
	stats.DropEAFFragment:       {header.ICMPUnreachable, 13, 0, 0},
	stats.DropEAFTooLong:        {header.ICMPUnreachable, 4, 0, 0},
	stats.DropEAFNotHere:        hostUnreachable,
	stats.DropAPTLinkDown:       hostUnreachable,
}

// refuse drops a packet and tells its source why, where the rules allow. info
// is the error's MTU or pointer word.
func (p *Pipeline) refuse(pk *packet, reason stats.Drop, info uint32) {
	ip, e := p.bytes(pk), errorFor[reason]
	typ, code, source := e.type4, e.code4, p.addressOn(pk.port, ip)
	if ip.Is6() {
		typ, code = e.type6, e.code6
	}
	if p.entering != nil {
		p.refuseOnLink(pk, reason, typ, code, info)
		return
	}
	if p.isEAF(ip) {
		header.IPv4(ip).FromEAF() // the sender must know its packet again (EAF 9.4)
	}
	if typ != 0 && pk.flags&quiet == 0 && ip.MayAnswer() && p.errorAllowed(pk, reason) {
		if !isTimeExceeded(ip, typ) && p.reachedByTunnel(ip.Src()) {
			source = netip.Addr{}
		}
		p.asSent(ip)
		if answer, ok := p.makeError(pk, source, typ, code, info); ok {
			p.restoreQuote(&answer)
			p.lookup(&answer)
		}
	}
	p.drop(pk, reason)
}

// addressOn returns a port's address in a packet's family, which may be invalid.
func (p *Pipeline) addressOn(port uint8, ip header.IP) netip.Addr {
	if ip.Is6() {
		return p.tables.Ports[port].Addr6
	}
	return p.tables.Ports[port].Addr4
}

// errorAllowed limits the rate. "Too big" has its own budget, so that a scan
// cannot break path MTU discovery.
func (p *Pipeline) errorAllowed(about *packet, reason stats.Drop) bool {
	budget := &p.errorBudget
	if reason == stats.DropTooBig || reason == stats.DropEAFTooLong {
		budget = &p.tooBigBudget
	}
	if !budget.allow(p.claimantOf(about), p.Clock()) {
		p.Counters[stats.ICMPLimited]++
		p.note(about, tap.ICMPLimited)
		return false
	}
	return true
}

// makeError builds an error in a new frame. With no source it is anonymous.
func (p *Pipeline) makeError(about *packet, source netip.Addr, typ, code uint8, info uint32) (packet, bool) {
	quoted := p.bytes(about)
	pk, ok := p.allocate(quoted.ErrorSize())
	if !ok {
		return pk, false
	}
	pk.port, pk.flags, pk.ref = about.port, originated|quiet, about.ref&viaAPT
	if !source.IsValid() {
		pk.flags |= anonymous
	}
	p.bytes(&pk).PutError(header.Error{Src: source, Type: typ, Code: code, Info: info, ID: uint16(p.ids.next())}, quoted)
	p.Counters[stats.Generated]++
	p.Counters[stats.ICMPSent]++
	p.branch(&pk, about)
	p.note(&pk, tap.ICMPError)
	return pk, true
}

// isTimeExceeded singles out the error whose source address is its message.
func isTimeExceeded(ip header.IP, typ uint8) bool {
	if ip.Is6() {
		return typ == header.ICMPv6TimeExceeded
	}
	return typ == header.ICMPTimeExceeded
}

func (p *Pipeline) reachedByTunnel(addr netip.Addr) bool {
	a := &p.tables.Members(p.tables.Lookup(addr))[0]
	return a.Kind == fib.Tunnel && a.Flags&fib.ToETR == 0
}

// nameSource gives an anonymous error this node's address as it leaves the
// overlay (AERO 3.10). With no address to give, it drops the error.
func (p *Pipeline) nameSource(pk *packet, a *fib.Action) bool {
	if pk.flags&anonymous == 0 {
		return true
	}
	ip := p.bytes(pk)
	source := p.addressOn(a.Port, ip)
	if !source.IsValid() {
		p.drop(pk, stats.DropBadSource)
		return false
	}
	before := header.Sum(ip.Addresses(), 0)
	ip.SetSrc(source)
	ip.AdjustChecksum(ip.Transport(), header.Add(before, ^header.Sum(ip.Addresses(), 0)))
	pk.flags &^= anonymous
	return true
}
