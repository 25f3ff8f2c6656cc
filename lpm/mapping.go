package lpm

import (
	"fmt"
	"unsafe"

	"golang.org/x/sys/unix"
)

const chunkBytes = 4 * chunkWords

// A mapping is the address space under an arena. It is the package's only use
// of unsafe.
type mapping struct {
	mem     *words
	aligned []byte // the same memory as mem
	whole   []byte // as mapped, with the slack for alignment
}

// reserve takes address space only: the kernel accounts for none of it until
// extend makes it writable.
func reserve() mapping {
	whole, err := unix.Mmap(-1, 0, 4*arenaWords+chunkBytes, unix.PROT_NONE,
		unix.MAP_PRIVATE|unix.MAP_ANONYMOUS|unix.MAP_NORESERVE)
	if err != nil {
		panic(fmt.Errorf("lpm: reserving address space (is ulimit -v set?): %w", err))
	}
	aligned := whole[-uintptr(unsafe.Pointer(&whole[0]))%chunkBytes:]
	return mapping{mem: (*words)(unsafe.Pointer(&aligned[0])), aligned: aligned, whole: whole}
}

func (m *mapping) chunk(i int) []byte { return m.aligned[i*chunkBytes:][:chunkBytes] }

// extend makes chunk i usable. The first stays on small pages until there is a
// second, so that a small table is small. Huge pages are only advice: a kernel
// without them gives the same answers.
func (m *mapping) extend(i int) {
	if i == arenaWords/chunkWords {
		panic("lpm: a table outgrew its 4 GiB of address space")
	}
	if err := unix.Mprotect(m.chunk(i), unix.PROT_READ|unix.PROT_WRITE); err != nil {
		panic(fmt.Errorf("lpm: out of memory: %w", err))
	}
	switch i {
	case 0:
		_ = unix.Madvise(m.chunk(0), unix.MADV_NOHUGEPAGE)
	case 1:
		_ = unix.Madvise(m.aligned, unix.MADV_HUGEPAGE)
		_ = unix.Madvise(m.chunk(0), unix.MADV_COLLAPSE)
	}
}

// discard gives the memory of chunk i back to the kernel. It stays usable.
func (m *mapping) discard(i int) { _ = unix.Madvise(m.chunk(i), unix.MADV_DONTNEED) }

func (m *mapping) close() {
	if m.whole != nil {
		_ = unix.Munmap(m.whole) // fails only for a range that is not a mapping
	}
	*m = mapping{}
}
