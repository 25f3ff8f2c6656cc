package pipeline

import (
	"net/netip"

	"cairn/internal/fib"
	"cairn/internal/stats"
	"cairn/internal/tap"
)

const (
	holdLimit = 512
	// holdPerDestination admits the fragments of a 64 KiB datagram, and keeps a
	// flood to one absent host from pushing out everyone else's packets.
	holdPerDestination = 64
	// holdTicks is how long Linux tries by default: three probes, a second apart.
	holdTicks = 30
	holdSlots = 1024
)

// holdQueue keeps packets while Linux resolves their next hop, oldest first.
// Destinations share its per-destination slots by hash.
type holdQueue struct {
	head, tail uint
	packets    [holdLimit]packet
	waiting    [holdSlots]uint8
	nextAsk    [holdSlots]int64
}

func (p *Pipeline) holdSlot(addr netip.Addr) uint64 {
	return mix(fib.NeighborKey(0, addr).ID^p.seed, oddA) % holdSlots
}

// seekNeighbor handles a packet to an on-link host that has no entry yet.
func (p *Pipeline) seekNeighbor(pk *packet, port uint8) {
	if pk.flags&expiring != 0 {
		p.refuse(pk, stats.DropTTL, 0)
		return
	}
	if pk.waited < holdTicks {
		p.askForNeighbor(port, p.routedBy(p.bytes(pk)))
	}
	p.holdPacket(pk)
}

// askForNeighbor has Linux resolve or confirm an on-link host. Gateways need
// no asking: the control plane keeps them fresh.
func (p *Pipeline) askForNeighbor(port uint8, addr netip.Addr) {
	next := &p.hold.nextAsk[p.holdSlot(addr)]
	if now := p.Clock(); now >= *next && p.Punts.HasRoom() {
		*next = now + TickInterval/2
		p.Punts.Punt(fib.Punt{Kind: fib.PuntResolve, Port: int(port), To: addr})
	}
}

func (p *Pipeline) holdPacket(pk *packet) {
	h := &p.hold
	waiting := &h.waiting[p.holdSlot(p.bytes(pk).Dst())]
	switch {
	case pk.waited >= holdTicks:
		p.refuse(pk, stats.DropNoNeighbor, 0)
		return
	case *waiting >= holdPerDestination:
		p.drop(pk, stats.DropHoldFull)
		return
	case h.tail-h.head == holdLimit:
		oldest := p.unhold()
		p.drop(&oldest, stats.DropHoldFull)
	}
	p.note(pk, tap.Hold)
	*waiting++
	h.packets[h.tail%holdLimit] = *pk
	h.tail++
	p.Counters[stats.Held]++
}

func (p *Pipeline) unhold() packet {
	h := &p.hold
	pk := h.packets[h.head%holdLimit]
	h.head++
	h.waiting[p.holdSlot(p.bytes(&pk).Dst())]--
	p.Counters[stats.Held]--
	return pk
}

// retryHeld looks every held packet up again, older by so many ticks. Those
// that still cannot leave come back to the queue in the same order.
func (p *Pipeline) retryHeld(ticks uint8) {
	for end := p.hold.tail; p.hold.head < end; {
		for range min(Batch, end-p.hold.head) {
			pk := p.unhold()
			pk.waited += ticks
			pk.passes = 0
			p.note(&pk, tap.Release)
			p.lookup(&pk)
		}
		p.drain()
	}
}
