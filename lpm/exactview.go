package lpm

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
	for i, k := range keys {
		out[i] = v.Lookup(k)
	}
}
