// Package prefetch starts loading memory into cache ahead of its use. Go has no
// intrinsic for it, and a call into assembly costs about as much as a cache hit,
// so each call takes a whole batch. A prefetch never faults, whatever the
// address, and does nothing on architectures other than amd64 and arm64.
package prefetch

import "unsafe"

// Words prefetches the cache line of base[i] for each i in indices.
func Words(base *uint32, indices []uint32) { scaled(unsafe.Pointer(base), indices, 4) }

// Elements prefetches the first cache line of table[i] for each i in indices.
func Elements[T any](table []T, indices []uint32) {
	scaled(unsafe.Pointer(unsafe.SliceData(table)), indices, unsafe.Sizeof(table[0]))
}

// Slice prefetches s, a cache line at a time from its start.
func Slice[T any](s []T) {
	span(unsafe.Pointer(unsafe.SliceData(s)), uintptr(len(s))*unsafe.Sizeof(s[0]))
}
