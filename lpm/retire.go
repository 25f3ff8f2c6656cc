package lpm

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
