package lpm

import "encoding/binary"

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
	out = out[:len(addrs):len(out)]
	for len(addrs) >= minBatch {
		n := nextBatch(addrs)
		if addrs[0].Hi != addrs[n-1].Hi || !v.lookupShared(addrs[:n], out) {
			v.batch(addrs[:n], out)
		}
		addrs, out = addrs[n:], out[n:]
	}
	for i, a := range addrs {
		out[i] = v.Lookup(a)
	}
}

// lookupShared answers with a single walk if all addresses are in one /64 that
// holds no longer prefix. That is an ILA gateway's whole traffic, and the
// deepest kind of lookup.
func (v *View6) lookupShared(addrs []Addr6, out []uint32) bool {
	hi := addrs[0].Hi
	entry, depth := v.trie.root[hi>>(64-rootBits)], uint(rootBits)
	for isNode(entry) && depth < 64 {
		next, used := v.trie.mem.step(entry, uint32(hi<<depth>>32))
		entry, depth = next, depth+used
	}
	if isNode(entry) || depth > 64 {
		return false
	}
	value, differ := v.trie.orDefault(entry), uint64(0)
	out = out[:len(addrs)]
	for i := range addrs {
		out[i], differ = value, differ|(addrs[i].Hi^hi)
	}
	return differ == 0
}

// A lane is a lookup in progress.
type lane struct {
	entry        uint32
	index, depth uint8 // its place in the batch, and the bytes used
}

// portableBatch takes all lookups down a level at a time, so that their cache
// misses overlap. Each is queued for the next level, but counted only if it is
// at a node: a branch there would be mispredicted about once a lookup.
func (v *View6) portableBatch(addrs []Addr6, out []uint32) {
	var (
		bytes [batchSize][32]byte // padded, so that a window may pass the end
		lanes [batchSize]lane
		found [batchSize]uint32
	)
	for i, a := range addrs {
		binary.BigEndian.PutUint64(bytes[i][:], a.Hi)
		binary.BigEndian.PutUint64(bytes[i][8:], a.Lo)
		lanes[i] = lane{v.trie.root[a.Hi>>(64-rootBits)], uint8(i), rootBits / 8}
	}
	mem := v.trie.mem
	for n := uint32(len(addrs)); n > 0; {
		level := lanes[:n]
		n = 0
		for _, l := range level {
			rest := bytes[l.index%batchSize][l.depth%16:]
			if shapeOf(l.entry)-shapeSkip > shapeSparse-shapeSkip {
				l.entry = mem.arrayAt(l.entry, uint32(rest[0]))
				l.depth++
			} else {
				entry, used := mem.step(l.entry, binary.BigEndian.Uint32(rest))
				l.entry, l.depth = entry, l.depth+uint8(used/8)
			}
			found[l.index%batchSize], lanes[n%batchSize] = l.entry, l
			n += (shapeOf(l.entry) + 15) / 16
		}
	}
	for i, value := range found[:len(addrs)] {
		out[i] = v.trie.orDefault(value)
	}
}
