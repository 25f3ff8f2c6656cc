package lpm

import "math/bits"

const (
	arenaWords    = 1 << 30 // 4 GiB
	chunkWords    = 1 << 19 // one huge page
	slabWords     = 1 << 14
	slabsPerChunk = chunkWords / slabWords
	allVacant     = 1<<slabsPerChunk - 1
	maxBlockWords = 256
)

// words is an arena's address space. Its fixed size lets the compiler drop the
// bounds check from a masked index.
type words [arenaWords]uint32

// A slab is cut into blocks of one size.
type slab struct {
	size     uint32 // words in a block
	used     uint32 // blocks handed out
	fresh    uint32 // the next block that was never handed out
	free     uint32 // the last block freed, which names the one before; 0 ends
	position int    // in arena.open[size], while the slab has room
}

// An arena allocates small blocks outside the Go heap and names them by word
// offset. Blocks never move, and a size that is a power of two is aligned to
// itself. Offset 0 is never handed out and reads as zeros.
type arena struct {
	mapping
	slabs   []slab
	open    [maxBlockWords + 1][]uint32 // by block size, the slabs with room
	vacant  []uint32                    // by chunk, a bit for each unused slab
	lowest  int                         // no chunk before this has a vacant slab
	retired []uint32                    // blocks that only older views hold
	inUse   int                         // words
}

func newArena() *arena {
	a := &arena{mapping: reserve()}
	a.takeSlab()
	return a
}

// alloc returns a block of size words with undefined contents.
func (a *arena) alloc(size uint32) uint32 {
	if len(a.open[size]) == 0 {
		i := a.takeSlab()
		a.slabs[i] = slab{size: size, fresh: i * slabWords}
		a.list(i)
	}
	i := a.open[size][len(a.open[size])-1]
	s := &a.slabs[i]
	block := s.free
	if block != 0 {
		s.free = a.mem[block]
	} else {
		block = s.fresh
		s.fresh += size
	}
	s.used++
	if s.full() {
		a.unlist(i)
	}
	a.inUse += int(size)
	return block
}

// free releases a block that no view holds.
func (a *arena) free(block uint32) {
	i := block / slabWords
	s := &a.slabs[i]
	if s.full() {
		a.list(i)
	}
	a.mem[block], s.free = s.free, block
	s.used--
	a.inUse -= int(s.size)
	if s.used == 0 {
		a.unlist(i)
		a.returnSlab(i)
	}
}

// retire releases a block at the next reclaim.
func (a *arena) retire(block uint32) { a.retired = append(a.retired, block) }

// reclaim frees the first n retired blocks.
func (a *arena) reclaim(n int) {
	for _, block := range a.retired[:n] {
		a.free(block)
	}
	a.retired = trimmed(a.retired[:copy(a.retired, a.retired[n:])])
}

// crowded reports that the rest of the arena is needed for copies on write.
func (a *arena) crowded() bool { return a.inUse > arenaWords/4*3 }

func (a *arena) bytes() int { return 4 * a.inUse }

func (s *slab) full() bool { return (s.used+1)*s.size > slabWords }

func (a *arena) list(i uint32) {
	s := &a.slabs[i]
	s.position = len(a.open[s.size])
	a.open[s.size] = append(a.open[s.size], i)
}

func (a *arena) unlist(i uint32) {
	s := &a.slabs[i]
	open := a.open[s.size]
	last := open[len(open)-1]
	open[s.position], a.slabs[last].position = last, s.position
	a.open[s.size] = open[:len(open)-1]
}

// takeSlab prefers low addresses, so that high chunks drain and can be
// returned to the kernel.
func (a *arena) takeSlab() uint32 {
	for a.lowest < len(a.vacant) && a.vacant[a.lowest] == 0 {
		a.lowest++
	}
	if a.lowest == len(a.vacant) {
		a.extend(a.lowest)
		a.vacant = append(a.vacant, allVacant)
		a.slabs = append(a.slabs, make([]slab, slabsPerChunk)...)
	}
	i := bits.TrailingZeros32(a.vacant[a.lowest])
	a.vacant[a.lowest] &^= 1 << i
	return uint32(a.lowest*slabsPerChunk + i)
}

// returnSlab keeps the lowest chunk with room resident even when it is empty,
// or a table on the edge of one would fault a huge page in at every commit.
func (a *arena) returnSlab(i uint32) {
	chunk := int(i / slabsPerChunk)
	a.vacant[chunk] |= 1 << (i % slabsPerChunk)
	if chunk > a.lowest && a.vacant[chunk] == allVacant {
		a.discard(chunk)
	}
	a.lowest = min(a.lowest, chunk)
}

// trimmed lets go of an empty work list that one large batch made long.
func trimmed(list []uint32) []uint32 {
	if len(list) == 0 && cap(list) > 1<<14 {
		return nil
	}
	return list
}
