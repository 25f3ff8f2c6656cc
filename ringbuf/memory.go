package ringbuf

// All use of unsafe in this package is in this file.

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

// view reads count values of T from mem, starting at offset.
func view[T any](mem []byte, offset uint64, count int) []T {
	var value T
	mem = mem[offset : offset+uint64(count)*uint64(unsafe.Sizeof(value))]
	return unsafe.Slice((*T)(unsafe.Pointer(unsafe.SliceData(mem))), count)
}

func sizeOf[T any]() int {
	var value T
	return int(unsafe.Sizeof(value))
}

func addressOf(mem []byte) uint64 {
	return uint64(uintptr(unsafe.Pointer(unsafe.SliceData(mem))))
}

func setOption[T any](fd, option int, value *T) error {
	_, _, errno := unix.Syscall6(unix.SYS_SETSOCKOPT, uintptr(fd), unix.SOL_XDP, uintptr(option),
		uintptr(unsafe.Pointer(value)), unsafe.Sizeof(*value), 0)
	if errno != 0 {
		return errno
	}
	return nil
}

func getOption[T any](fd, option int, value *T) error {
	size := uint32(unsafe.Sizeof(*value))
	_, _, errno := unix.Syscall6(unix.SYS_GETSOCKOPT, uintptr(fd), unix.SOL_XDP, uintptr(option),
		uintptr(unsafe.Pointer(value)), uintptr(unsafe.Pointer(&size)), 0)
	if errno != 0 {
		return errno
	}
	return nil
}
