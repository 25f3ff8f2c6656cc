package wire

import (
	"cmp"
	"net/netip"
	"os"

	"golang.org/x/sys/unix"
)

// A Slate names the neighbour that GoBGP is working for. It is a file
// in memory, so the parent can read it however the child ends.
type Slate struct{ *os.File }

// A Line is a place on a Slate.
type Line int64

// The lines. A session may change its state in another's turn, and then counts.
const (
	InTurn Line = iota
	ChangingState
)

// lineSize holds an address in text, and zeros after it.
const lineSize = 64

// NewSlate returns one that names nobody.
func NewSlate() (Slate, error) {
	fd, err := unix.MemfdCreate("slate", unix.MFD_CLOEXEC)
	if err != nil {
		return Slate{}, os.NewSyscallError("memfd_create", err)
	}
	return Slate{os.NewFile(uintptr(fd), "slate")}, nil
}

// Set names a neighbour, or with the zero address nobody.
func (s Slate) Set(line Line, neighbor netip.Addr) {
	var text [lineSize]byte
	neighbor.AppendTo(text[:0])
	_, _ = s.WriteAt(text[:], int64(line)*lineSize) // at worst a crash is nobody's fault
}

// Get returns the neighbour that counts, if any.
func (s Slate) Get() netip.Addr {
	return cmp.Or(s.get(ChangingState), s.get(InTurn))
}

func (s Slate) get(line Line) netip.Addr {
	var text [lineSize]byte
	_, _ = s.ReadAt(text[:], int64(line)*lineSize) // empty until first set
	neighbor, _ := netip.ParseAddr(unix.ByteSliceToString(text[:]))
	return neighbor
}
