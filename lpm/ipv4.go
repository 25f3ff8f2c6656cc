package lpm

// Table4 is the writer's side of an IPv4 longest-prefix table. It is not safe
// for concurrent use; its views are.
type Table4 struct {
	table
	view *View4
}

// NewTable4 returns an empty table, which the caller must Close.
func NewTable4() *Table4 {
	t := new(Table4)
	t.init(true, 24)
	return t
}

// Commit returns a view with all changes so far: the same view as before if
// there are none. Earlier views stay valid until Reclaim.
//
// Its cost follows the nodes rewritten: a few for most changes, but for a
// prefix other than the default route also those in which it shows between
// longer prefixes.
func (t *Table4) Commit() *View4 {
	if t.trie.editing {
		t.view = &View4{t.commit()}
	}
	return t.view
}

// View4 is an immutable version of a [Table4], safe for concurrent use. An
// address is a number: 192.0.2.1 is 0xc0000201.
type View4 struct{ trie trie }

// Lookup returns the value of the longest prefix that contains addr, or 0.
func (v *View4) Lookup(addr uint32) uint32 {
	entry := v.trie.root[addr>>(32-rootBits)]
	for addr <<= rootBits; isNode(entry); {
		var used uint
		entry, used = v.trie.mem.step(entry, addr)
		addr <<= used % 32
	}
	return v.trie.orDefault(entry)
}

// LookupBatch sets out[i] to Lookup(addrs[i]), overlapping the cache misses.
// out must be at least as long as addrs, and must not overlap it.
func (v *View4) LookupBatch(addrs, out []uint32) {
	out = out[:len(addrs):len(out)]
	for len(addrs) >= minBatch {
		n := min(len(addrs), batchSize)
		v.batch(addrs[:n], out)
		addrs, out = addrs[n:], out[n:]
	}
	for i, a := range addrs {
		out[i] = v.Lookup(a)
	}
}

// portableBatch takes each level for all lookups with no branch, so that no
// misprediction stops their cache misses from overlapping.
func (v *View4) portableBatch(addrs, out []uint32) {
	out = out[:nextBatch(addrs)]
	root, mem := v.trie.root, v.trie.mem
	var all uint32
	for i, a := range addrs {
		out[i] = root[a>>(32-rootBits)]
	}
	for i, a := range addrs {
		out[i] = mem.arrayAt(out[i], a>>8&0xff)
		all |= out[i]
	}
	if !isNode(all) && v.trie.fallback == 0 {
		return
	}
	for i, a := range addrs {
		entry := out[i]
		switch {
		case !isNode(entry):
		case shapeOf(entry) >= shapeArray:
			entry = mem.arrayAt(entry, a&0xff)
		default:
			entry = v.Lookup(a)
		}
		out[i] = v.trie.orDefault(entry)
	}
}
