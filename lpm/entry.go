package lpm

import "math/bits"

// Readers search a trie whose root takes the first 16 bits of an address and
// whose nodes take a byte each. An entry of the root or of a node is either a
// value, or a shape in its top four bits over the place of a node in 16-byte
// units. Since the entry says how to read the node, a step is a single load.
//
//	0000  a value
//	0001  a skip:   [pattern | bits, miss, hit], for a run of one to three bytes
//	0010  a sparse: [four bytes, miss, a hit for each]
//	wwss  an array: entries of 4<<ww bits, indexed by the byte's first 2+2*ss bits
//
// Arrays of 8- and 16-bit entries hold only values. They are what keeps the
// Internet's table in cache.
const (
	rootBits   = 16
	shapeShift = 28
	unitWords  = 4

	shapeSkip   = 1
	shapeSparse = 2
	shapeArray  = 4  // and up
	shapeFull   = 15 // 256 entries of 32 bits

	maxSkipBits = 24
	sparseSlots = 4

	// The words of a skip or a sparse node.
	nodePattern = 0
	nodeMiss    = 1
	nodeHit     = 2
)

func isNode(entry uint32) bool    { return entry > MaxValue }
func shapeOf(entry uint32) uint32 { return entry >> shapeShift }
func blockOf(entry uint32) uint32 { return entry & MaxValue * unitWords }

func nodeEntry(shape, block uint32) uint32 { return shape<<shapeShift | block/unitWords }

// A layout says how to read one shape of array.
type layout struct {
	drop     uint8  // low bits of the byte that the index ignores
	logWidth uint8  // of an entry, in bits
	mask     uint32 // of an entry
	isArray  uint32 // all ones, or 0 in the layouts of other shapes
}

var shapes = func() (table [16]layout) {
	for shape := shapeArray; shape < len(table); shape++ {
		logWidth := uint8(2 + shape/4)
		table[shape] = layout{uint8(6 - shape%4*2), logWidth, 1<<(1<<logWidth) - 1, ^uint32(0)}
	}
	return table
}()

// arrayAt reads the entry for byte b from an array node. Any other entry is
// returned as it is, with no branch.
func (m *words) arrayAt(entry, b uint32) uint32 {
	s := &shapes[shapeOf(entry)]
	bit := b >> (s.drop % 32) << (s.logWidth % 32)
	return m[(entry*unitWords&s.isArray+bit/32)%arenaWords]>>(bit%32)&s.mask | entry&^s.isArray
}

// step follows a node of any shape, given the next 32 bits of the address. It
// returns the entry found and the number of bits used.
func (m *words) step(entry, window uint32) (next uint32, used uint) {
	if shapeOf(entry) >= shapeArray {
		return m.arrayAt(entry, window>>24), 8
	}
	block := blockOf(entry)
	pattern := m[block+nodePattern]
	if shapeOf(entry) == shapeSkip {
		used = uint(uint8(pattern))
		if (window^pattern)>>(32-used) != 0 {
			return m[block+nodeMiss], used
		}
		return m[block+nodeHit], used
	}
	// The lowest bit left in zeros marks the first byte that matches.
	diff := pattern ^ window>>24*0x01010101
	zeros := (diff - 0x01010101) &^ diff & 0x80808080
	if zeros == 0 {
		return m[block+nodeMiss], 8
	}
	return m[block+nodeHit+uint32(bits.TrailingZeros32(zeros))/8], 8
}
