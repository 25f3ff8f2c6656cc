package lpm

import (
	"math/bits"
	"slices"
)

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
	case shapeFull:
		*s = slots(node)
	default:
		for b := range s {
			s[b] = a.mem.arrayAt(entry, uint32(b))
		}
	}
	a.retire(blockOf(entry))
}

// pack returns an entry that stands for s. A sparse node costs readers a second
// load, so it replaces an array of plain values only if thrifty.
func (a *arena) pack(s *slots, background uint32, thrifty bool) uint32 {
	var all, edges, unusual uint32
	previous := s[0]
	for b, entry := range s {
		all |= entry
		if entry != previous {
			edges |= uint32(b)
		}
		if entry != background {
			unusual++
		}
		previous = entry
	}
	switch {
	case edges == 0:
		return s[0]
	case unusual <= sparseSlots && (thrifty || isNode(all)):
		return a.newSparse(s, background)
	}
	// Entries change only at multiples of 1<<drop.
	drop := uint32(min(6, bits.TrailingZeros32(edges)&^1))
	widthCode := uint32(1)
	if isNode(all) {
		widthCode, drop = 3, 0
	} else if all > 0xffff {
		widthCode = 3
	} else if all > 0xff {
		widthCode = 2
	}
	return a.newArray(s, widthCode, drop)
}

func (a *arena) newArray(s *slots, widthCode, drop uint32) uint32 {
	size := max(1, uint32(256)>>drop<<widthCode/8)
	block := a.alloc(max(size, unitWords))
	node := a.mem[block:][:size]
	at := func(i int) uint32 { return s[uint8(i<<(drop%8))] }
	switch widthCode {
	case 1:
		for i := range node {
			node[i] = at(4*i) | at(4*i+1)<<8 | at(4*i+2)<<16 | at(4*i+3)<<24
		}
	case 2:
		for i := range node {
			node[i] = at(2*i) | at(2*i+1)<<16
		}
	default:
		for i := range node {
			node[i] = at(i)
		}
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

// follow returns what lies below entry after the first n bits of pattern, and
// retires all else.
func (a *arena) follow(entry, pattern uint32, n uint) uint32 {
	if block := blockOf(entry); shapeOf(entry) == shapeSkip && a.mem[block+nodePattern] == pattern|uint32(n) {
		a.retire(block)
		return a.mem[block+nodeHit]
	}
	for ; n > 0 && isNode(entry); n, pattern = n-8, pattern<<8 {
		var s slots
		a.unpack(entry, &s)
		entry, s[pattern>>24] = s[pattern>>24], 0
		a.overwrite(s[:], 0)
	}
	return entry
}

// overwrite sets entries to a value, and retires the nodes that they led to.
func (a *arena) overwrite(entries []uint32, value uint32) {
	for i, entry := range entries {
		if isNode(entry) {
			a.retireTree(entry)
		}
		entries[i] = value
	}
}

func (a *arena) retireTree(entry uint32) {
	if !isNode(entry) {
		return
	}
	var children []uint32
	switch node := a.mem[blockOf(entry):]; shapeOf(entry) {
	case shapeSkip:
		children = node[nodeHit:][:1]
	case shapeSparse:
		children = node[nodeHit:][:sparseSlots]
	case shapeFull:
		children = node[:len(slots{})]
	}
	for _, child := range children {
		a.retireTree(child)
	}
	a.retire(blockOf(entry))
}
