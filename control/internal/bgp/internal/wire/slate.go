package wire

import (
	"net/netip"
	"os"

	"golang.org/x/sys/unix"
)

// A Slate names the neighbour whose messages GoBGP is working on. It is a file
// in memory, so the parent can read it however the child ends.
type Slate struct{ *os.File }

// slateSize holds an address in text, and zeros after it.
const slateSize = 64

// NewSlate returns one that names nobody.
func NewSlate() (Slate, error) {
	fd, err := unix.MemfdCreate("slate", unix.MFD_CLOEXEC)
	if err != nil {
		return Slate{}, os.NewSyscallError("memfd_create", err)
	}
	return Slate{os.NewFile(uintptr(fd), "slate")}, nil
}

// Set names a neighbour, or with the zero address nobody.
func (s Slate) Set(neighbor netip.Addr) {
	var text [slateSize]byte
	neighbor.AppendTo(text[:0])
	_, _ = s.WriteAt(text[:], 0) // at worst a crash is nobody's fault
}

// Get returns what was last set.
func (s Slate) Get() netip.Addr {
	var text [slateSize]byte
	_, _ = s.ReadAt(text[:], 0) // empty until first set
	neighbor, _ := netip.ParseAddr(unix.ByteSliceToString(text[:]))
	return neighbor
}
