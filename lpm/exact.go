package lpm

// Exact is the writer's side of an exact-match table. It is not safe for
// concurrent use; its views are.
//
// It is an extendible hash table: a directory leads from the first bits of a
// hash to a page of 1 KiB. Pages split and merge one at a time, so the keys are
// never rehashed all at once, and a change copies one page.
type Exact struct {
	store   versions // its root is the directory
	seed    seed
	depth   uint       // bits of a hash that index the directory
	pages   []pageInfo // by block / pageWords
	atDepth [65]int    // the number of pages of each depth
	private []uint32   // pages made since the last commit, some perhaps gone
	count   int
	view    *ExactView
}

// NewExact returns an empty table, which the caller must Close.
func NewExact() *Exact {
	t := &Exact{store: newVersions(1), seed: newSeed()}
	t.newPage(0, 0)
	return t
}

// Insert adds k or changes its value. It fails, and changes nothing, if v is not
// from 1 to [MaxValue] or the table has grown to 3 GiB.
func (t *Exact) Insert(k Key, v uint32) error {
	if err := checkValue(v); err != nil {
		return err
	}
	hash := t.seed.hash(k)
	old := t.get(k, hash)
	if old == v {
		return nil
	}
	if old == 0 && t.store.crowded() {
		return errFull
	}
	t.store.edit()
	if old == 0 {
		for t.info(t.block(hash)).count >= splitAt {
			t.split(hash)
		}
		t.count++
	}
	t.put(t.writable(hash), k, hash, v)
	return nil
}

// Delete removes k and reports whether it was present.
func (t *Exact) Delete(k Key) bool {
	hash := t.seed.hash(k)
	if t.get(k, hash) == 0 {
		return false
	}
	t.store.edit()
	block := t.writable(hash)
	p := t.store.mem.page(block)
	p.remove(p.find(k, hash), t.seed)
	t.info(block).count--
	t.count--
	t.merge(hash)
	return true
}

// Get returns the value of k.
func (t *Exact) Get(k Key) (uint32, bool) {
	v := t.get(k, t.seed.hash(k))
	return v, v != 0
}

func (t *Exact) get(k Key, hash uint64) uint32 {
	p := t.store.mem.page(t.block(hash))
	return p.value(p.find(k, hash))
}

// Scan visits up to 64 entries, in no useful order, and returns the cursor for
// the next call. A scan starts with cursor 0 and is over when 0 comes back. The
// table may change between calls, and in visit: a key that is present
// throughout is visited exactly once, and any other at most once.
func (t *Exact) Scan(cursor uint64, visit func(Key, uint32)) (next uint64) {
	// The cursor is a hash, and a page holds one range of hashes.
	block := t.block(cursor)
	last := cursor | ^uint64(0)>>t.info(block).depth
	snapshot := *t.store.mem.page(block)
	for k, v := range snapshot.all {
		if t.seed.hash(k) >= cursor {
			visit(k, v)
		}
	}
	return last + 1
}

// Len returns the number of keys.
func (t *Exact) Len() int { return t.count }

// Bytes returns the memory in use by the table and by all valid views.
func (t *Exact) Bytes() int { return t.store.bytes() }

// Commit returns a view with all changes so far: the same view as before if
// there are none. Earlier views stay valid until Reclaim.
func (t *Exact) Commit() *ExactView {
	if !t.store.editing {
		return t.view
	}
	for _, block := range t.private {
		t.info(block).private = false
	}
	t.private = trimmed(t.private[:0])
	t.store.seal()
	t.view = &ExactView{directory: t.store.root, mem: t.store.mem, seed: t.seed, shift: 64 - t.depth}
	return t.view
}

// Reclaim ends the life of every view but the newest, and reuses their memory.
// Call it after each Commit, once no reader uses them.
func (t *Exact) Reclaim() { t.store.release() }

// Close releases the table's memory. Neither the table nor any of its views may
// be in use, then or afterwards.
func (t *Exact) Close() { t.store.close() }
