package lpm

// A scope is what the prefixes around a part of the rib mean for it.
type scope struct {
	value uint32 // of the longest one: the answer where nothing longer matches
	stale bool   // the old trie may hold another
}

// enter returns the scope inside rib node n, and clears n's marks.
func (t *table) enter(n uint32, outer scope) scope {
	stale := t.rib.marks(n)&markStale != 0
	t.rib.unmark(n)
	if v := t.rib.value(n); v != 0 {
		return scope{v, stale}
	}
	return scope{outer.value, outer.stale || stale}
}

// arrayBudget is the size, in words, up to which a trie favours speed.
const arrayBudget = 24 << 20 / 4

// thrifty reports whether the node for n at depth may be a skip or a sparse
// node. Those cost readers a second load and a branch that is hard to predict,
// so the Internet's prefix lengths do without them while the trie is small.
func (t *table) thrifty(n uint32, depth uint) bool {
	return depth >= t.usualLength || t.rib.length(n) > t.usualLength || t.trie.inUse > arrayBudget
}

// compile returns the entry for a block of addresses that share depth bits,
// given its old entry and n, the top rib node inside it. Unchanged parts of the
// old trie are shared, and the rest is retired.
func (t *table) compile(old, n uint32, depth uint, outer scope) uint32 {
	if n == 0 {
		t.trie.retireTree(old)
		return outer.value
	}
	ahead := t.rib.length(n) - depth
	childless := t.rib.child(n, 0)|t.rib.child(n, 1) == 0
	thrifty := t.thrifty(n, depth)
	if ahead == 0 && childless {
		t.trie.retireTree(old)
		return t.enter(n, outer).value
	}
	if ahead >= 8 && thrifty {
		run := min(ahead&^7, maxSkipBits)
		pattern := t.rib.addr(n).field(depth, run) << (32 - run)
		hit := t.compile(t.trie.follow(old, pattern, run), n, depth+run, outer)
		return t.trie.newSkip(pattern, run, outer.value, hit)
	}
	var s slots
	t.trie.unpack(old, &s)
	t.paint(s[:], n, depth+8, outer)
	background := outer.value
	if ahead == 0 && t.rib.value(n) != 0 {
		background = t.rib.value(n)
	}
	return t.trie.pack(&s, background, thrifty)
}

// paint brings an aligned run of a node's slots up to date. Each slot stands
// for a prefix of length end, and n is the top rib node inside the run.
func (t *table) paint(run []uint32, n uint32, end uint, outer scope) {
	if n == 0 {
		t.trie.overwrite(run, outer.value)
		return
	}
	length := min(t.rib.length(n), end)
	size := 1 << (end - length)
	if size < len(run) {
		first := int(t.rib.addr(n).field(end-8, 8)) & (len(run) - 1)
		t.trie.overwrite(run[:first], outer.value)
		t.trie.overwrite(run[first+size:], outer.value)
		run = run[first:][:size]
	}
	unaffected := !outer.stale || t.rib.length(n) <= end && t.rib.value(n) != 0
	switch {
	case t.rib.marks(n) == 0 && unaffected:
	case size == 1:
		run[0] = t.compile(run[0], n, end, outer)
	default:
		inner := t.enter(n, outer)
		t.paint(run[:size/2], t.rib.child(n, 0), end, inner)
		t.paint(run[size/2:], t.rib.child(n, 1), end, inner)
	}
}
