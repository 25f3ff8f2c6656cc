package ringbuf

import (
	"errors"
	"fmt"
	"math/bits"
	"slices"

	"golang.org/x/sys/unix"
)

// Headroom is the space that the kernel leaves in a frame before a received
// packet. The caller may use it to prepend headers.
const Headroom = 256

const (
	smallFrame   = 2048
	largeFrame   = 4096
	linkOverhead = 14 + 4 + 4 // drivers reserve an Ethernet header, a VLAN tag and the FCS
	tailroom     = 256
	hugePage     = 2 << 20
	maxFrames    = 1 << 24
)

// Desc locates a packet in a UMEM. It is the kernel's struct xdp_desc.
type Desc struct {
	Addr    uint64 // offset of the first byte in UMEM.Bytes
	Len     uint32
	Options uint32 // zero from Receive, ignored by Transmit
}

// FrameSize returns the smallest frame size that holds packets of this MTU.
func FrameSize(mtu int) (int, error) {
	for _, size := range []int{smallFrame, largeFrame} {
		if mtu <= size-Headroom-linkOverhead {
			return size, nil
		}
	}
	return 0, fmt.Errorf("MTU %d does not fit in an AF_XDP frame: lower it to %d or less",
		mtu, largeFrame-Headroom-linkOverhead)
}

// A holder names a socket among those of its UMEM.
type holder uint16

const nobody holder = 0

// UMEM is the packet memory that sockets share, and the pool of its free frames.
type UMEM struct {
	mem   []byte
	free  []uint64 // a stack, so that the frame reused first is still in cache; addresses may point inside their frames
	shift uint     // log2 of the frame size

	// holders says which socket was last given each frame. It is how Close
	// finds frames inside a driver, which no ring shows. It is stale for the
	// frames in free, which lets completions return by a plain copy.
	holders []holder

	sockets []*Socket // belong to whoever binds and closes them
	onOwner func(step func())
	mapping []byte
}

// NewUMEM maps a pool of frames, each of 2048 or 4096 bytes, on huge pages
// where the kernel gives them. A socket holds up to twice its ring size in
// frames; the pool should cover that for every socket, and the caller's own.
func NewUMEM(frames, frameSize int) (*UMEM, error) {
	if frameSize != smallFrame && frameSize != largeFrame {
		return nil, fmt.Errorf("frame size %d: use %d or %d", frameSize, smallFrame, largeFrame)
	}
	if frames < 1 || frames > maxFrames {
		return nil, fmt.Errorf("%d frames: use 1 to %d", frames, maxFrames)
	}
	mapping, mem, err := mapHuge(frames*frameSize + tailroom)
	if err != nil {
		return nil, fmt.Errorf("map %d frames of %d bytes: %w", frames, frameSize, err)
	}
	u := &UMEM{
		mem:     mem,
		free:    make([]uint64, frames),
		shift:   uint(bits.TrailingZeros(uint(frameSize))),
		holders: make([]holder, frames),
		onOwner: func(step func()) { step() },
		mapping: mapping,
	}
	for i := range u.free {
		u.free[i] = uint64(frames-1-i) << u.shift
	}
	return u, nil
}

// mapHuge returns a mapping, and size bytes of it that start on a huge page.
func mapHuge(size int) (mapping, mem []byte, err error) {
	const prot, flags = unix.PROT_READ | unix.PROT_WRITE, unix.MAP_PRIVATE | unix.MAP_ANONYMOUS
	rounded := (size + hugePage - 1) &^ (hugePage - 1)
	if mapping, err = unix.Mmap(-1, 0, rounded, prot, flags|unix.MAP_HUGETLB|unix.MAP_HUGE_2MB); err == nil {
		return mapping, mapping[:size:size], nil
	}
	if mapping, err = unix.Mmap(-1, 0, rounded+hugePage, prot, flags); err != nil {
		return nil, nil, err
	}
	_ = unix.Madvise(mapping, unix.MADV_HUGEPAGE) // small pages are only slower
	aligned := mapping[-addressOf(mapping)%hugePage:]
	return mapping, aligned[:size:size], nil
}

// Bytes returns the memory that addresses index. It runs 256 bytes past the
// last frame, so a fixed-size read that starts in a frame is always in bounds.
func (u *UMEM) Bytes() []byte { return u.mem }

// Frames returns the number of frames, free or not.
func (u *UMEM) Frames() int { return len(u.holders) }

// FrameSize returns the size of one frame in bytes.
func (u *UMEM) FrameSize() int { return 1 << u.shift }

// Available returns the number of free frames.
func (u *UMEM) Available() int { return len(u.free) }

// Alloc takes the most recently freed frame and returns the address of its
// start. It reports false when no frame is free.
func (u *UMEM) Alloc() (uint64, bool) {
	top := len(u.free) - 1
	if top < 0 {
		return 0, false
	}
	frame := u.free[top] >> u.shift
	u.free = u.free[:top]
	u.holders[frame] = nobody
	return frame << u.shift, true
}

// Free returns the frame that contains addr. The caller must own it.
func (u *UMEM) Free(addr uint64) {
	top := len(u.free)
	u.free = u.free[:top+1]
	u.free[top] = addr
}

// Delegate lets one goroutine other than the owner call [Bind], and
// [Socket.Close] for a socket that the owner has stopped using. Both spend
// milliseconds in the kernel, during which the owner can serve its other
// sockets. They pass their short steps that touch the pool to run, which must
// call step on the owner's goroutine and wait for it.
func (u *UMEM) Delegate(run func(step func())) { u.onOwner = run }

// Close closes the sockets that remain and unmaps the memory.
func (u *UMEM) Close() error {
	if u.mapping == nil {
		return nil
	}
	var err error
	for len(u.sockets) > 0 {
		err = errors.Join(err, u.sockets[0].Close())
	}
	err = errors.Join(err, unix.Munmap(u.mapping))
	u.mapping, u.mem, u.free = nil, nil, nil
	return err
}

// adopt gives s a name that no other open socket has.
func (u *UMEM) adopt(s *Socket) {
	s.id = nobody + 1
	for slices.ContainsFunc(u.sockets, func(other *Socket) bool { return other.id == s.id }) {
		s.id++
	}
	u.sockets = append(u.sockets, s)
}

// disown forgets s and frees every frame that it holds.
func (u *UMEM) disown(s *Socket) {
	u.onOwner(func() { u.reclaim(s.id) })
	u.sockets = slices.DeleteFunc(u.sockets, func(other *Socket) bool { return other == s })
}

func (u *UMEM) reclaim(from holder) {
	for _, addr := range u.free {
		u.holders[addr>>u.shift] = nobody
	}
	for frame, id := range u.holders {
		if id == from {
			u.Free(uint64(frame) << u.shift)
		}
	}
}
