//go:build !amd64 && !arm64

package prefetch

import "unsafe"

func scaled(unsafe.Pointer, []uint32, uintptr) {}
func span(unsafe.Pointer, uintptr)             {}
