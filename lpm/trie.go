package lpm

// batchSize is the number of lookups that advance together.
const batchSize = 64

// A trie is one committed version of a prefix table.
type trie struct {
	root     *[1 << rootBits]uint32
	mem      *words
	fallback uint32 // the default route's value
}

func (t *trie) orDefault(v uint32) uint32 {
	if v == 0 {
		return t.fallback
	}
	return v
}
