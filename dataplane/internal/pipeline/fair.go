package pipeline

import (
	"net/netip"

	"cairn/internal/fib"
	"cairn/internal/ila"
)

// Whatever is scarce in a worker goes first to those who ask for little, so that
// a flood takes only what others leave. A flood with forged sources looks like
// many modest senders, and then it is the ports that are told apart.

// claimant is who wants a part of something scarce.
type claimant struct {
	port   uint8
	sender uint64 // a hash
}

// claimantOf knows a Client by its tunnel, since it has many addresses to send from.
func (p *Pipeline) claimantOf(pk *packet) claimant {
	if pk.flags&tunnelled != 0 && pk.ref&fib.Checked != 0 {
		return claimant{pk.port, mix(uint64(pk.ref)^p.seed, oddA)}
	}
	return claimant{pk.port, p.hashAddr(p.bytes(pk).Src(), uint64(pk.port))}
}

// hashAddr hashes an address with whatever qualifies it.
func (p *Pipeline) hashAddr(addr netip.Addr, with uint64) uint64 {
	hi, lo := ila.Split(addr)
	return mix(mix(mix(hi^p.seed, oddA)^lo, oddB)^with, oddA)
}

// rank is how modest a claimant has been: one for its sender, and two for its port.
type rank int

const topRank rank = 3

// senderShare is the part of a rate that a modest sender keeps within.
const senderShare = 128

// demand watches how often ports and senders ask, whether or not they are served.
type demand struct {
	port    pace
	ports   [fib.MaxPorts]int64
	senders meters
}

func newDemand(perSecond, ports int) demand {
	return demand{port: newPace(perSecond / max(ports, 1)), senders: newMeters(newPace(perSecond/senderShare), senderSlots)}
}

// ask counts a request.
func (d *demand) ask(c claimant, now int64) (r rank) {
	paid := &d.ports[c.port%fib.MaxPorts]
	if d.port.covers(*paid, now) {
		r += 2
	}
	if d.senders.admits(c.sender, now) {
		r++
	}
	*paid = d.port.after(*paid, now)
	d.senders.charge(c.sender, now)
	return r
}

// budget shares a rate. Each rank may run one more burst ahead of it, which the
// lower ranks then wait out.
type budget struct {
	demand
	pace
	paid int64
}

func newBudget(perSecond, ports int) budget {
	return budget{demand: newDemand(perSecond, ports), pace: newPace(perSecond)}
}

func (b *budget) allow(c claimant, now int64) bool { return b.spend(b.ask(c, now), now) }

func (b *budget) spend(r rank, now int64) bool {
	if !b.covers(b.paid-int64(r)*(b.slack+b.interval), now) {
		return false
	}
	b.paid = max(b.paid, now) + b.interval
	return true
}

// shares counts what ports and senders occupy of a store, to choose who makes room.
type shares struct{ ports, senders tally }

// holder is a claimant as shares knows it.
type holder struct{ port, sender uint8 }

func (c claimant) holder() holder { return holder{c.port, uint8(c.sender)} }

func (s *shares) add(h holder, n int) {
	s.ports.add(h.port, n)
	s.senders.add(h.sender, n)
}

// greedy is true of some holder whenever anything is held, since either test
// clears less than half of it.
func (s *shares) greedy(h holder) bool { return s.ports.large(h.port) && s.senders.large(h.sender) }

type tally struct {
	counts        [256]int16
	active, total int
}

func (t *tally) add(i uint8, n int) {
	before := t.counts[i]
	t.counts[i] += int16(n)
	t.total += n
	t.active += int(min(t.counts[i], 1) - min(before, 1))
}

// large reports whether a count is at least half the average.
func (t *tally) large(i uint8) bool { return 2*int(t.counts[i])*t.active >= t.total }
