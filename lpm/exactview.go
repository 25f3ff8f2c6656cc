package lpm

import "cairn/internal/prefetch"

// ExactView is an immutable version of an [Exact], safe for concurrent use.
type ExactView struct {
	directory []uint32
	mem       *words
	seed      seed
	shift     uint // turns a hash into an index of the directory
}

// Lookup returns the value of k, or 0.
func (v *ExactView) Lookup(k Key) uint32 {
	hash := v.seed.hash(k)
	p := v.mem.page(v.directory[hash>>v.shift])
	return p.value(p.find(k, hash))
}

// LookupBatch sets out[i] to Lookup(keys[i]), overlapping the cache misses. out
// must be at least as long as keys.
func (v *ExactView) LookupBatch(keys []Key, out []uint32) {
	out = out[:len(keys):len(out)]
	for len(keys) > 0 {
		n := nextBatch(keys)
		v.batch(keys[:n], out)
		keys, out = keys[n:], out[n:]
	}
}

func (v *ExactView) portableBatch(keys []Key, out []uint32) {
	var buckets [batchSize]uint32
	for i, k := range keys {
		hash := v.seed.hash(k)
		buckets[i] = v.directory[hash>>v.shift] + homeSlot(hash)*slotWords
	}
	prefetch.Words(&v.mem[0], buckets[:len(keys)])
	for i, k := range keys {
		out[i] = v.probe(k, buckets[i])
	}
}

// probe finishes a lookup that starts at a word of the arena.
func (v *ExactView) probe(k Key, bucket uint32) uint32 {
	p := v.mem.page(bucket &^ (pageWords - 1))
	return p.value(p.find(k, uint64(bucket/slotWords/bucketSlots)))
}
