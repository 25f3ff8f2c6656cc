package lpm

const (
	splitAt = 44 // keys in a page; fuller, too many probes need a second cache line
	mergeAt = 24 // keys in two sibling pages
)

// pageInfo is what only the writer needs to know of a page.
type pageInfo struct {
	depth   uint8 // leading bits that all its hashes share
	count   uint8
	private bool // in no view, so free to change in place
}

func (t *Exact) block(hash uint64) uint32    { return t.store.root[hash>>(64-t.depth)] }
func (t *Exact) info(block uint32) *pageInfo { return &t.pages[block/pageWords] }

// newPage makes an empty page the home of all hashes that share their first
// depth bits with hash.
func (t *Exact) newPage(hash uint64, depth uint8) uint32 {
	block := t.store.alloc(pageWords)
	for int(block/pageWords) >= len(t.pages) {
		t.pages = append(t.pages, pageInfo{})
	}
	*t.store.mem.page(block) = page{}
	*t.info(block) = pageInfo{depth: depth, private: true}
	t.private = append(t.private, block)
	t.atDepth[depth]++
	span := uint32(1) << (t.depth - uint(depth))
	first := uint32(hash>>(64-t.depth)) &^ (span - 1)
	for i := range span {
		t.store.set(first+i, block)
	}
	return block
}

func (t *Exact) dropPage(block uint32) {
	t.atDepth[t.info(block).depth]--
	if t.info(block).private {
		t.store.free(block)
	} else {
		t.store.retire(block)
	}
}

// writable returns the page for hash, copied first if a view holds it.
func (t *Exact) writable(hash uint64) uint32 {
	old := t.block(hash)
	if t.info(old).private {
		return old
	}
	block := t.newPage(hash, t.info(old).depth)
	*t.store.mem.page(block) = *t.store.mem.page(old)
	t.info(block).count = t.info(old).count
	t.dropPage(old)
	return block
}

func (t *Exact) put(block uint32, k Key, hash uint64, v uint32) {
	p := t.store.mem.page(block)
	slot := p.find(k, hash)
	if p.value(slot) == 0 {
		t.info(block).count++
	}
	p.put(slot, k, v)
}

// rehome moves the keys of a replaced page to where the directory now leads.
func (t *Exact) rehome(old uint32) {
	for k, v := range t.store.mem.page(old).all {
		hash := t.seed.hash(k)
		t.put(t.block(hash), k, hash, v)
	}
	t.dropPage(old)
}

func sibling(hash uint64, depth uint8) uint64 { return hash ^ 1<<(64-depth) }

func (t *Exact) split(hash uint64) {
	old := t.block(hash)
	depth := t.info(old).depth + 1
	if uint(depth) > t.depth {
		t.resize(t.depth + 1)
	}
	t.newPage(hash, depth)
	t.newPage(sibling(hash, depth), depth)
	t.rehome(old)
}

// merge joins the page for hash with its siblings for as long as they are thin.
func (t *Exact) merge(hash uint64) {
	for depth := t.info(t.block(hash)).depth; depth > 0; depth-- {
		a, b := t.block(hash), t.block(sibling(hash, depth))
		if t.info(b).depth != depth || t.info(a).count+t.info(b).count > mergeAt {
			break
		}
		t.newPage(hash, depth-1)
		t.rehome(a)
		t.rehome(b)
	}
	// One spare level keeps a single page from resizing the directory to and fro.
	for t.depth > 1 && t.atDepth[t.depth]+t.atDepth[t.depth-1] == 0 {
		t.resize(t.depth - 1)
	}
}

func (t *Exact) resize(depth uint) {
	directory := make([]uint32, 1<<depth)
	for i := range directory {
		directory[i] = t.block(uint64(i) << (64 - depth))
	}
	t.store.replaceRoot(directory)
	t.depth = depth
}
