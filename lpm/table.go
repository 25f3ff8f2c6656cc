package lpm

import (
	"encoding/binary"
	"fmt"
	"iter"
	"net/netip"
	"slices"
)

// table is the writer's side of both families. Changes go to the rib at once,
// and a commit compiles the marked parts of it into the readers' trie.
type table struct {
	rib         rib
	trie        versions
	is4         bool
	usualLength uint // the longest prefix that the Internet routes

	pending      []uint32 // root slots with changes under them
	dirty, stale slotSet  // those slots, and the ones whose inherited value changed
}

type slotSet [1 << rootBits / 64]uint64

func (s *slotSet) has(i uint32) bool { return s[i/64]>>(i%64)&1 != 0 }
func (s *slotSet) add(i uint32)      { s[i/64] |= 1 << (i % 64) }
func (s *slotSet) remove(i uint32)   { s[i/64] &^= 1 << (i % 64) }

func (t *table) init(is4 bool, usualLength uint) {
	t.rib.arena, t.trie = newArena(), newVersions(1<<rootBits)
	t.is4, t.usualLength = is4, usualLength
}

// key converts a prefix, and reports whether it is valid and of this family.
func (t *table) key(p netip.Prefix) (a Addr6, length uint, ok bool) {
	if !p.IsValid() || p.Addr().Is4() != t.is4 {
		return Addr6{}, 0, false
	}
	length = uint(p.Bits())
	return leftAligned(p.Addr()).truncate(length), length, true
}

func (t *table) prefix(n uint32) netip.Prefix {
	var b [16]byte
	a := t.rib.addr(n)
	binary.BigEndian.PutUint64(b[:8], a.Hi)
	binary.BigEndian.PutUint64(b[8:], a.Lo)
	if t.is4 {
		return netip.PrefixFrom(netip.AddrFrom4([4]byte(b[:])), int(t.rib.length(n)))
	}
	return netip.PrefixFrom(netip.AddrFrom16(b), int(t.rib.length(n)))
}

// Insert adds p or changes its value. Address bits beyond the prefix length are
// ignored, here and in every method. It fails, and changes nothing, if p is
// invalid or of the other family, v is not from 1 to [MaxValue], or the table
// has grown to 3 GiB.
func (t *table) Insert(p netip.Prefix, v uint32) error {
	a, length, ok := t.key(p)
	if !ok {
		return fmt.Errorf("lpm: %v is not a prefix of this table's address family", p)
	}
	if err := checkValue(v); err != nil {
		return err
	}
	old := t.rib.get(a, length)
	if old == 0 && (t.rib.crowded() || t.trie.crowded()) {
		return errFull
	}
	if old != v {
		t.rib.insert(a, length, v)
		t.touch(a, length)
	}
	return nil
}

// Delete removes p and reports whether it was present.
func (t *table) Delete(p netip.Prefix) bool {
	a, length, ok := t.key(p)
	if !ok || t.rib.get(a, length) == 0 {
		return false
	}
	t.rib.remove(a, length)
	t.touch(a, length)
	return true
}

// Get returns the value of exactly p.
func (t *table) Get(p netip.Prefix) (uint32, bool) {
	a, length, ok := t.key(p)
	if !ok {
		return 0, false
	}
	v := t.rib.get(a, length)
	return v, v != 0
}

// Covering yields the prefixes that contain a, longest first. The table must
// not change during the loop.
func (t *table) Covering(a netip.Addr) iter.Seq2[netip.Prefix, uint32] {
	return func(yield func(netip.Prefix, uint32) bool) { t.covering(a, yield) }
}

// covering is no closure, since an inlined one would put its path on the heap.
func (t *table) covering(a netip.Addr, yield func(netip.Prefix, uint32) bool) {
	key, length, ok := t.key(netip.PrefixFrom(a, a.BitLen()))
	if !ok {
		return
	}
	path := make([]uint32, 0, 129)
	for n := t.rib.top; t.rib.covers(n, key, length); n = *t.rib.link(n, key) {
		path = append(path, n)
	}
	for _, n := range slices.Backward(path) {
		if v := t.rib.value(n); v != 0 && !yield(t.prefix(n), v) {
			return
		}
	}
}

// From yields p, if present, and all prefixes after it, ordered by address and
// then by length. The zero Prefix starts at the beginning, and IPv4 sorts
// before IPv6. The table must not change during the loop: leave it, make the
// changes, and resume from the last prefix seen.
func (t *table) From(p netip.Prefix) iter.Seq2[netip.Prefix, uint32] {
	return func(yield func(netip.Prefix, uint32) bool) {
		a, length, ok := t.key(p)
		if !ok && t.is4 && p.IsValid() {
			return
		}
		t.rib.walk(t.rib.top, a, length, func(n uint32) bool { return yield(t.prefix(n), t.rib.value(n)) })
	}
}

// Len returns the number of prefixes.
func (t *table) Len() int { return t.rib.count }

// Bytes returns the memory in use by the prefixes and by all valid views.
func (t *table) Bytes() int { return t.rib.bytes() + t.trie.bytes() }

// Reclaim ends the life of every view but the newest, and reuses their memory.
// Call it after each Commit, once no reader uses them.
func (t *table) Reclaim() { t.trie.release() }

// Close releases the table's memory. Neither the table nor any of its views may
// be in use, then or afterwards.
func (t *table) Close() {
	t.rib.close()
	t.trie.close()
}

// touch notes the root slots that a changed prefix overlaps. The default route
// is in none: a view keeps it aside, so that changing it rewrites nothing.
func (t *table) touch(a Addr6, length uint) {
	t.trie.edit()
	if length == 0 {
		return
	}
	first := a.field(0, rootBits)
	for i := range uint32(1) << (rootBits - min(length, rootBits)) {
		if !t.dirty.has(first + i) {
			t.dirty.add(first + i)
			t.pending = append(t.pending, first+i)
		}
		if length < rootBits {
			t.stale.add(first + i)
		}
	}
}

func (t *table) commit() trie {
	for _, slot := range t.pending {
		n, inherited := t.rib.within(Addr6{Hi: uint64(slot) << (64 - rootBits)}, rootBits)
		t.trie.set(slot, t.compile(t.trie.root[slot], n, rootBits, scope{inherited, t.stale.has(slot)}))
		t.dirty.remove(slot)
		t.stale.remove(slot)
	}
	t.pending = trimmed(t.pending[:0])
	t.trie.seal()
	return trie{root: (*[1 << rootBits]uint32)(t.trie.root), mem: t.trie.mem, fallback: t.rib.get(Addr6{}, 0)}
}
