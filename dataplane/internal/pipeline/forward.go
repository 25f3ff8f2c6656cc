package pipeline

import (
	"cairn/internal/fib"
	"cairn/internal/header"
	"cairn/internal/stats"
)

// forwardRun sends the leading packets that need only a lower TTL and new MAC
// addresses, and returns how many there were.
func (p *Pipeline) forwardRun(packets []packet, results []uint32) int {
	mem, actions, outputs := p.mem, p.tables.Actions, p.outputs
	results = results[:len(packets)]
	for i := range packets {
		pk, a := &packets[i], &actions[results[i]]
		if a.Kind != fib.Forward || pk.size > a.MTU || pk.flags&^tunnelled != 0 {
			return i
		}
		out := &outputs[a.Port]
		if out.full() {
			return i
		}
		frame := mem.window(pk.at - header.EthernetSize)
		if ip := header.IP(frame[header.EthernetSize:]); ip.Is6() {
			header.IPv6(ip).DecrementHopLimit()
			putEthernet(frame, a, header.EtherTypeIPv6)
		} else {
			header.IPv4(ip).DecrementTTL()
			putEthernet(frame, a, header.EtherTypeIPv4)
		}
		out.add(pk)
	}
	return len(packets)
}

// forward is RFC 1812 section 5.2.1 from the route lookup on, and its like for
// IPv6.
func (p *Pipeline) forward(pk *packet, a *fib.Action) {
	if a.Flags&fib.Stale != 0 {
		p.askForNeighbor(a.Port, a.RemoteAddr())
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
