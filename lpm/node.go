package lpm

import "slices"

// slots is a node spelled out, an entry for each byte. The compiler unpacks a
// node into slots, repaints some, and packs them into the smallest shape.
type slots [256]uint32

func fill(s []uint32, entry uint32) {
	for i := range s {
		s[i] = entry
	}
}

// unpack spells entry out and retires its node. The children pass to s.
func (a *arena) unpack(entry uint32, s *slots) {
	if !isNode(entry) {
		fill(s[:], entry)
		return
	}
	node := a.mem[blockOf(entry):]
	switch shape := shapeOf(entry); shape {
	case shapeSkip:
		fill(s[:], node[nodeMiss])
		pattern := node[nodePattern]
		s[pattern>>24] = a.newSkip(pattern&^0xff<<8, uint(uint8(pattern))-8, node[nodeMiss], node[nodeHit])
	case shapeSparse:
		fill(s[:], node[nodeMiss])
		for i := range sparseSlots {
			if hit := node[nodeHit+i]; hit != node[nodeMiss] {
				s[uint8(node[nodePattern]>>(8*i))] = hit
			}
		}
	default:
		s.fromArray(node, shape>>2, shapes[shape].drop)
	}
	a.retire(blockOf(entry))
}

func (s *slots) fromArray(node []uint32, widthCode uint32, drop uint8) {
	n := len(s) >> drop
	switch widthCode {
	case 1:
		for i, w := range node[:n/4] {
			to := s[4*i:][:4]
			to[0], to[1], to[2], to[3] = w&0xff, w>>8&0xff, w>>16&0xff, w>>24
		}
	case 2:
		for i, w := range node[:n/2] {
			s[2*i], s[2*i+1] = w&0xffff, w>>16
		}
	default:
		copy(s[:n], node)
	}
	for i := n - 1; drop > 0 && i >= 0; i-- {
		fill(s[i<<drop:][:1<<drop], s[i])
	}
}

// pack returns an entry that stands for s, which it may overwrite.
func (a *arena) pack(s *slots, background uint32, thrifty bool) uint32 {
	if thrifty && s.fewBesides(background) && !s.uniform(len(s), 1) {
		return a.newSparse(s, background)
	}
	// No two slots lead to the same node, so only values are ever merged.
	drop := uint32(0)
	for s.uniform(4<<drop, 1<<drop) {
		if drop += 2; drop == 8 {
			return s[0]
		}
	}
	n := len(s) >> drop
	for i := 0; drop > 0 && i < n; i++ {
		s[i] = s[i<<drop]
	}
	var all uint32
	for rest := s[:n]; len(rest) >= 4 && all <= 0xffff; rest = rest[4:] {
		all |= rest[0] | rest[1] | rest[2] | rest[3]
	}
	switch {
	case all > 0xffff:
		return a.newArray(s, 3, drop)
	case all > 0xff:
		return a.newArray(s, 2, drop)
	}
	return a.newArray(s, 1, drop)
}

// uniform reports whether each aligned run of slots holds one entry, given that
// each shorter run of known slots does.
func (s *slots) uniform(run, known int) bool {
	for i := 0; i < len(s); i += known {
		if s[uint8(i)] != s[uint8(i&-run)] {
			return false
		}
	}
	return true
}

func (s *slots) fewBesides(background uint32) bool {
	others := 0
	for i := 0; i < len(s) && others <= sparseSlots; i++ {
		if s[i] != background {
			others++
		}
	}
	return others <= sparseSlots
}

// newArray makes a node of the first 256>>drop slots.
func (a *arena) newArray(s *slots, widthCode, drop uint32) uint32 {
	size := max(1, uint32(256)>>drop<<widthCode/8)
	block := a.alloc(max(size, unitWords))
	node := a.mem[block:][:size]
	switch widthCode {
	case 1:
		for i := range node {
			from := s[4*i:][:4]
			node[i] = from[0] | from[1]<<8 | from[2]<<16 | from[3]<<24
		}
	case 2:
		for i := range node {
			node[i] = s[2*i] | s[2*i+1]<<16
		}
	default:
		copy(node, s[:])
	}
	return nodeEntry(widthCode<<2|(3-drop/2), block)
}

// newSparse pads the node with a byte that misses, and the miss entry for it.
func (a *arena) newSparse(s *slots, miss uint32) uint32 {
	block := a.alloc(2 * unitWords)
	node := a.mem[block:][:nodeHit+sparseSlots]
	fill(node, miss)
	node[nodePattern] = uint32(slices.Index(s[:], miss)) * 0x01010101
	i := 0
	for b, entry := range s {
		if entry != miss {
			node[nodePattern] = node[nodePattern]&^(0xff<<(8*i)) | uint32(b)<<(8*i)
			node[nodeHit+i] = entry
			i++
		}
	}
	return nodeEntry(shapeSparse, block)
}

// newSkip returns an entry that leads to hit if the next n bits are the first n
// of pattern.
func (a *arena) newSkip(pattern uint32, n uint, miss, hit uint32) uint32 {
	if n == 0 || hit == miss {
		return hit
	}
	block := a.alloc(unitWords)
	node := a.mem[block:]
	node[nodePattern], node[nodeMiss], node[nodeHit] = pattern|uint32(n), miss, hit
	return nodeEntry(shapeSkip, block)
}
