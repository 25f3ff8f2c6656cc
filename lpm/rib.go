package lpm

// The words of a rib node. Only as many address words follow as its length
// needs, so an IPv4 node takes 20 bytes and an IPv6 node at most 32.
const (
	ribChildren = 0 // two, by the bit after the prefix
	ribValue    = 2 // 0 in a node that only forks
	ribMeta     = 3 // the prefix length, and the marks
	ribAddr     = 4
)

// Marks tell the compiler where to look. Nodes shorter than rootBits carry
// none, since the table tracks root slots itself.
const (
	markDirty = 1 << 8 // something at or below the node changed
	markStale = 1 << 9 // so did the value of the addresses that no longer prefix claims
)

// A rib is the writer's record of prefixes: a path-compressed binary trie. A
// node is its offset in the arena, and 0 is none. A node without a value has
// two children.
type rib struct {
	*arena
	top   uint32
	count int
}

func (r *rib) length(n uint32) uint        { return uint(uint8(r.mem[n+ribMeta])) }
func (r *rib) value(n uint32) uint32       { return r.mem[n+ribValue] }
func (r *rib) child(n, side uint32) uint32 { return r.mem[n+ribChildren+side] }
func (r *rib) marks(n uint32) uint32       { return r.mem[n+ribMeta] & (markDirty | markStale) }
func (r *rib) unmark(n uint32)             { r.mem[n+ribMeta] &^= markDirty | markStale }

// link is where n keeps the child on the way to a.
func (r *rib) link(n uint32, a Addr6) *uint32 {
	return &r.mem[n+ribChildren+a.field(r.length(n), 1)]
}

func (r *rib) mark(n, marks uint32) {
	if r.length(n) >= rootBits {
		r.mem[n+ribMeta] |= marks
	}
}

func (r *rib) addr(n uint32) Addr6 {
	length := r.length(n)
	a := Addr6{Hi: uint64(r.mem[n+ribAddr]) << 32}
	if length > 32 {
		a.Hi |= uint64(r.mem[n+ribAddr+1])
	}
	if length > 64 {
		a.Lo = uint64(r.mem[n+ribAddr+2])<<32 | uint64(r.mem[n+ribAddr+3])
	}
	return a
}

// covers reports whether node n is the prefix a/length or contains it.
func (r *rib) covers(n uint32, a Addr6, length uint) bool {
	return n != 0 && r.length(n) <= min(length, a.common(r.addr(n)))
}

func (r *rib) newNode(a Addr6, length uint) uint32 {
	a = a.truncate(length)
	node := [...]uint32{
		ribMeta: uint32(length),
		ribAddr: uint32(a.Hi >> 32), uint32(a.Hi), uint32(a.Lo >> 32), uint32(a.Lo),
	}
	size := uint32(len(node))
	if length <= 32 {
		size = ribAddr + 1
	} else if length <= 64 {
		size = ribAddr + 2
	}
	n := r.alloc(size)
	copy(r.mem[n:], node[:size])
	return n
}

// get returns the value of exactly a/length, or 0.
func (r *rib) get(a Addr6, length uint) uint32 {
	n := r.top
	for n != 0 && r.length(n) < length {
		n = *r.link(n, a)
	}
	if !r.covers(n, a, length) {
		return 0
	}
	return r.value(n)
}

func (r *rib) insert(a Addr6, length uint, value uint32) {
	link := &r.top
	for r.covers(*link, a, length) && r.length(*link) < length {
		r.mark(*link, markDirty)
		link = r.link(*link, a)
	}
	if below := *link; below != 0 && !r.covers(below, a, length) {
		shared := min(length, a.common(r.addr(below)))
		fork := r.newNode(a, shared)
		r.mark(fork, markDirty)
		*r.link(fork, r.addr(below)), *link = below, fork
		if shared < length {
			link = r.link(fork, a)
		}
	}
	if *link == 0 {
		*link = r.newNode(a, length)
	}
	if r.value(*link) == 0 {
		r.count++
	}
	r.mem[*link+ribValue] = value
	r.mark(*link, markDirty|markStale)
}

// remove deletes a prefix that is present.
func (r *rib) remove(a Addr6, length uint) {
	var parent *uint32
	link := &r.top
	for r.length(*link) < length {
		r.mark(*link, markDirty)
		parent, link = link, r.link(*link, a)
	}
	r.count--
	r.mem[*link+ribValue] = 0
	r.mark(*link, markDirty|markStale)
	r.splice(link)
	if parent != nil {
		r.splice(parent)
	}
}

// splice drops a node that neither holds a value nor forks. Its child takes
// over its place and its marks.
func (r *rib) splice(link *uint32) {
	n := *link
	left, right := r.child(n, 0), r.child(n, 1)
	if r.value(n) != 0 || left != 0 && right != 0 {
		return
	}
	if *link = left | right; *link != 0 {
		r.mark(*link, r.marks(n))
	}
	r.free(n)
}

// within returns the top node inside a/length, and the value of the longest
// shorter prefix around it, the default route aside.
func (r *rib) within(a Addr6, length uint) (n, inherited uint32) {
	for n = r.top; r.covers(n, a, length-1); n = *r.link(n, a) {
		if r.value(n) != 0 && r.length(n) != 0 {
			inherited = r.value(n)
		}
	}
	if n == 0 || r.length(n) < length || a.common(r.addr(n)) < length {
		return 0, inherited
	}
	return n, inherited
}

// walk visits the prefixes under n from a/length on, in order, until visit
// returns false.
func (r *rib) walk(n uint32, a Addr6, length uint, visit func(n uint32) bool) bool {
	if n == 0 {
		return true
	}
	own := r.addr(n)
	if own.less(a.truncate(r.length(n))) {
		return true
	}
	before := own.less(a) || own == a && r.length(n) < length
	if r.value(n) != 0 && !before && !visit(n) {
		return false
	}
	return r.walk(r.child(n, 0), a, length, visit) && r.walk(r.child(n, 1), a, length, visit)
}
