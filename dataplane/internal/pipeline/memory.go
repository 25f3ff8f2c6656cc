package pipeline

import "unsafe"

// memory reads the UMEM without bounds checks. Offsets come only from the
// kernel's descriptors and from Alloc, and the UMEM has slack after its last
// frame, so a window at any packet is inside it.
type memory struct{ base unsafe.Pointer }

// windowSize covers Ethernet, IPv6 and UDP, the longest fixed run of headers.
const windowSize = 64

func newMemory(umem []byte) memory { return memory{unsafe.Pointer(unsafe.SliceData(umem))} }

// window has a constant length, so constant indices into it cost no check.
func (m memory) window(at uint32) []byte { return (*[windowSize]byte)(unsafe.Add(m.base, at))[:] }

func (m memory) slice(at uint32, size int) []byte {
	return unsafe.Slice((*byte)(unsafe.Add(m.base, at)), size)
}

// view indexes a slice with no bounds check, and in one register rather than
// two. It is for indices that the tables themselves hold.
type view[T any] struct{ first *T }

func viewOf[T any](s []T) view[T] { return view[T]{unsafe.SliceData(s)} }

func (v view[T]) at(i uint32) *T {
	return (*T)(unsafe.Add(unsafe.Pointer(v.first), uintptr(i)*unsafe.Sizeof(*v.first)))
}

// allEqual compares keys, as bytes, with themselves one place on. Padding can
// only make it miss a match.
func allEqual[Key comparable](keys []Key) bool {
	size := int(unsafe.Sizeof(keys[0]))
	all := unsafe.String((*byte)(unsafe.Pointer(&keys[0])), len(keys)*size)
	return keys[0] == keys[len(keys)-1] && all[size:] == all[:len(all)-size]
}

// fill sets every element, four at a time while it can.
func fill(s []uint32, value uint32) {
	pair := uint64(value)<<32 | uint64(value)
	for ; len(s) > 4; s = s[4:] {
		*(*[2]uint64)(unsafe.Pointer(&s[0])) = [2]uint64{pair, pair}
	}
	for i := range s {
		s[i] = value
	}
}
