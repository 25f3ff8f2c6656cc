package lpm

import "cairn/internal/prefetch"

const (
	batchSize = 64 // lookups that advance together
	minBatch  = 4  // fewer are quicker one by one
)

// A trie is one committed version of a prefix table.
type trie struct {
	root     *[1 << rootBits]uint32
	mem      *words
	fallback uint32 // the default route's value
}

func (t *trie) orDefault(v uint32) uint32 {
	if v == 0 {
		return t.fallback
	}
	return v
}

// A walk takes a batch of lookups down a trie a level at a time. It prefetches
// a whole level before reading any of it, so the cache misses overlap.
type walk struct {
	rest   [batchSize]Addr6  // each lookup's unused address bits
	active [batchSize]uint8  // the lookups that are at a node
	places [batchSize]uint32 // the word that each of those reads next
}

// run sets out[i] to the value for w.rest[i].
func (w *walk) run(t *trie, out []uint32) {
	n := uint(0)
	for i := range out {
		out[i] = t.root[w.rest[i].Hi>>(64-rootBits)]
		n = w.advance(n, uint8(i), out[i], rootBits)
	}
	for n > 0 {
		prefetch.Words(&t.mem[0], w.places[:n])
		level := w.active[:n]
		n = 0
		for _, i := range level {
			entry, used := out[i], uint(8)
			if window := uint32(w.rest[i%batchSize].Hi >> 32); shapeOf(entry) >= shapeArray {
				entry = t.mem.arrayAt(entry, window>>24)
			} else {
				entry, used = t.mem.step(entry, window)
			}
			out[i] = entry
			n = w.advance(n, i, entry, used)
		}
	}
	if t.fallback != 0 {
		for i, v := range out {
			out[i] = t.orDefault(v)
		}
	}
}

// advance queues lookup i as the nth of the next level, and counts it only if
// entry is a node: a branch here would be mispredicted about once a lookup.
func (w *walk) advance(n uint, i uint8, entry uint32, used uint) uint {
	a := &w.rest[i%batchSize]
	a.Hi, a.Lo = a.Hi<<(used%64)|a.Lo>>(-used%64), a.Lo<<(used%64)
	w.active[n%batchSize] = i
	w.places[n%batchSize] = blockOf(entry) + arrayBit(entry, uint32(a.Hi>>56))/32
	return n + uint(shapeOf(entry)+15)/16
}
