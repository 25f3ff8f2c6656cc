package pipeline

import (
	"cairn/internal/fib"
	"cairn/internal/header"
	"cairn/internal/stats"
)

// forward is RFC 1812 section 5.2.1 from the route lookup on, and its like for
// IPv6.
func (p *Pipeline) forward(pk *packet, a *fib.Action) {
	if a.Flags&fib.Stale != 0 {
		p.confirmNeighbor(a)
	}
	if !p.mayLeave(pk, a) || !p.leaveOverlay(pk, a) {
		return
	}
	p.spendHop(pk)
	if pk.size <= a.MTU {
		p.emit(pk, a)
		return
	}
	p.fragment(pk, int(a.MTU), func(piece packet) { p.emit(&piece, a) })
}

// mayLeave makes the checks that come before any change to a packet, so that
// an error quotes it as it came. If not, the packet is dropped or held.
func (p *Pipeline) mayLeave(pk *packet, a *fib.Action) bool {
	switch {
	case pk.flags&expiring != 0:
		p.refuse(pk, stats.DropTTL, 0)
	case a.Flags&fib.Unresolved != 0:
		p.holdPacket(pk)
	case pk.size > a.MTU && !mayFragment(p.bytes(pk)):
		p.refuse(pk, stats.DropTooBig, uint32(a.MTU))
	default:
		return true
	}
	return false
}

func mayFragment(ip header.IP) bool {
	return !ip.Is6() && header.IPv4(ip).Fragment()&header.DontFragment == 0
}

func (p *Pipeline) spendHop(pk *packet) {
	if pk.flags&originated == 0 {
		p.bytes(pk).DecrementTTL()
	}
}
