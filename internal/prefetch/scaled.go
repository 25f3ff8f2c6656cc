//go:build amd64 || arm64

package prefetch

import "unsafe"

//go:noescape
func scaled(base unsafe.Pointer, indices []uint32, size uintptr)

//go:noescape
func span(base unsafe.Pointer, size uintptr)
