package lpm

import "cairn/internal/prefetch"

const (
	batchSize    = 64 // lookups that advance together
	minReadAhead = 16 // fewer keys are not worth a call to prefetch
	minBatch     = 4  // fewer are quicker one by one
)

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

// nextBatch returns how many of keys to look up together, and prefetches as many
// after them: a lookup's own misses hide a long array of keys from the
// processor's prefetcher, and waiting for them costs as much as the lookup.
func nextBatch[K any](keys []K) int {
	n := min(len(keys), batchSize)
	if ahead := keys[n:min(2*n, cap(keys))]; len(ahead) >= minReadAhead {
		prefetch.Slice(ahead)
	}
	return n
}
