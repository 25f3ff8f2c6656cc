package lpm

// Table6 is the writer's side of an IPv6 longest-prefix table. It is not safe
// for concurrent use; its views are. IPv4-mapped addresses count as IPv6.
type Table6 struct {
	table
	view *View6
}

// NewTable6 returns an empty table, which the caller must Close.
func NewTable6() *Table6 {
	t := new(Table6)
	t.init(false, 48)
	return t
}

// Commit returns a view with all changes so far, as [Table4.Commit] does.
func (t *Table6) Commit() *View6 {
	if t.trie.editing {
		t.view = &View6{t.commit()}
	}
	return t.view
}

// View6 is an immutable version of a [Table6], safe for concurrent use.
type View6 struct{ trie trie }

// Lookup returns the value of the longest prefix that contains addr, or 0.
func (v *View6) Lookup(addr Addr6) uint32 {
	entry := v.trie.root[addr.Hi>>(64-rootBits)]
	for used := uint(rootBits); isNode(entry); {
		addr = addr.shift(used % 32)
		entry, used = v.trie.mem.step(entry, uint32(addr.Hi>>32))
	}
	return v.trie.orDefault(entry)
}

// LookupBatch sets out[i] to Lookup(addrs[i]), overlapping the cache misses.
// out must be at least as long as addrs.
func (v *View6) LookupBatch(addrs []Addr6, out []uint32) {
	out = out[:len(addrs)]
	if len(addrs) < minBatch {
		for i, a := range addrs {
			out[i] = v.Lookup(a)
		}
		return
	}
	for ; len(addrs) > batchSize; addrs, out = addrs[batchSize:], out[batchSize:] {
		v.batch(addrs[:batchSize], out)
	}
	v.batch(addrs, out)
}

func (v *View6) portableBatch(addrs []Addr6, out []uint32) {
	var w walk
	w.run(&v.trie, out[:copy(w.rest[:], addrs)])
}
