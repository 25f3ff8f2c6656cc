package lpm

import (
	"math/bits"
	"math/rand/v2"
)

// Key is the key of an [Exact] table: an identifier within a numbered space.
type Key struct {
	ID    uint64
	Space uint32
}

const (
	slotWords   = 4
	bucketSlots = 4 // a cache line
	pageSlots   = 64
	pageWords   = pageSlots * slotWords

	// The words of a slot.
	slotIDLow  = 0
	slotIDHigh = 1
	slotSpace  = 2
	slotValue  = 3 // 0 in an empty slot

	hashMultiplier = 0x9e3779b97f4a7c15 // 2^64 over the golden ratio
)

// A seed keys the hash, so that nobody can choose keys that collide. The first
// bits of a hash select a page, and the last a bucket in it.
type seed struct{ id, space uint64 }

func newSeed() seed { return seed{rand.Uint64(), rand.Uint64() | 1<<63} }

func (s seed) hash(k Key) uint64 {
	hi, lo := bits.Mul64(k.ID^s.id, uint64(k.Space)^s.space)
	hi, lo = bits.Mul64(hi^lo, hashMultiplier)
	return hi ^ lo
}

// A page is a small hash table with linear probing, never full. Each probe
// starts at the beginning of a cache line, and nearly all end in it.
type page [pageWords]uint32

func (m *words) page(block uint32) *page { return (*page)(m[block:]) }

func homeSlot(hash uint64) uint32 { return uint32(hash) * bucketSlots % pageSlots }

func (p *page) value(slot uint32) uint32 { return p[slot%pageSlots*slotWords+slotValue] }

func (p *page) key(slot uint32) Key {
	w := slot % pageSlots * slotWords
	return Key{uint64(p[w+slotIDLow]) | uint64(p[w+slotIDHigh])<<32, p[w+slotSpace]}
}

func (p *page) put(slot uint32, k Key, v uint32) {
	w := slot % pageSlots * slotWords
	p[w+slotIDLow], p[w+slotIDHigh], p[w+slotSpace], p[w+slotValue] = uint32(k.ID), uint32(k.ID>>32), k.Space, v
}

// find returns the slot that holds k, or else the empty one where it belongs.
func (p *page) find(k Key, hash uint64) uint32 {
	slot := homeSlot(hash)
	for p.key(slot) != k && p.value(slot) != 0 {
		slot++
	}
	return slot
}

// remove empties a slot, and moves back the keys whose probes passed over it.
func (p *page) remove(hole uint32, s seed) {
	for slot := hole + 1; p.value(slot) != 0; slot++ {
		k := p.key(slot)
		if (slot-homeSlot(s.hash(k)))%pageSlots >= slot-hole {
			p.put(hole, k, p.value(slot))
			hole = slot
		}
	}
	p.put(hole, Key{}, 0)
}

func (p *page) all(yield func(Key, uint32) bool) {
	for slot := range uint32(pageSlots) {
		if v := p.value(slot); v != 0 && !yield(p.key(slot), v) {
			return
		}
	}
}
