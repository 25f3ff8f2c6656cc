package pipeline

import (
	"cairn/internal/stats"
	"cairn/internal/tap"
)

const (
	holdLimit = 512
	// holdPerDestination admits the fragments of a 64 KiB datagram.
	holdPerDestination = 64
	// holdTicks is how long Linux tries by default: three probes, a second apart.
	holdTicks = 30
	holdSlots = 1024
)

// holdQueue keeps packets while Linux resolves their next hop, oldest first.
// Destinations share its per-destination slots by hash.
type holdQueue struct {
	head, tail uint
	packets    [holdLimit]heldPacket
	waiting    [holdSlots]uint8
	shares     shares
}

type heldPacket struct {
	packet
	holder holder
	slot   uint16 // of its destination
}

// seekNeighbor handles a packet to an on-link host that has no entry yet.
func (p *Pipeline) seekNeighbor(pk *packet, port uint8) {
	if pk.flags&expiring != 0 {
		p.refuse(pk, stats.DropTTL, 0)
		return
	}
	if pk.waited < holdTicks {
		p.askForNeighbor(pk, port, p.routedBy(p.bytes(pk)))
	}
	p.holdPacket(pk)
}

func (p *Pipeline) holdPacket(pk *packet) {
	h := &p.hold
	held := heldPacket{*pk, p.claimantOf(pk).holder(), uint16(p.hashAddr(p.bytes(pk).Dst(), 0) % holdSlots)}
	switch {
	case pk.waited >= holdTicks:
		p.refuse(pk, stats.DropNoNeighbor, 0)
		return
	case h.waiting[held.slot] >= holdPerDestination:
		p.drop(pk, stats.DropHoldFull)
		return
	case h.tail-h.head == holdLimit:
		h.promoteGreedy()
		victim := p.unhold()
		p.drop(&victim, stats.DropHoldFull)
	}
	p.note(pk, tap.Hold)
	h.waiting[held.slot]++
	h.shares.add(held.holder, 1)
	h.packets[h.tail%holdLimit] = held
	h.tail++
	p.Counters[stats.Held]++
}

// promoteGreedy brings the oldest packet of a greedy holder to the head, and
// leaves the others in order.
func (h *holdQueue) promoteGreedy() {
	first := &h.packets[h.head%holdLimit]
	for i := h.head + 1; !h.shares.greedy(first.holder); i++ {
		*first, h.packets[i%holdLimit] = h.packets[i%holdLimit], *first
	}
}

func (p *Pipeline) unhold() packet {
	h := &p.hold
	held := &h.packets[h.head%holdLimit]
	h.head++
	h.waiting[held.slot]--
	h.shares.add(held.holder, -1)
	p.Counters[stats.Held]--
	return held.packet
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
