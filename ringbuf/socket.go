package ringbuf

import (
	"errors"
	"fmt"
	"sync"
	"sync/atomic"

	"golang.org/x/sys/unix"
)

const (
	defaultRingSize = 2048
	maxRingSize     = 1 << 20
	refillBatch     = 32
)

// Options configure a socket. The zero value is copy mode with default rings.
type Options struct {
	// ZeroCopy has the device read and write the UMEM itself. Bind fails if
	// the driver cannot.
	ZeroCopy bool
	// BusyPoll runs the driver from Receive and Flush rather than from
	// interrupts. It is ignored on drivers that cannot be polled.
	BusyPoll bool
	// RingSize is the number of slots in each ring: a power of two, or 0 for 2048.
	RingSize int
}

// Socket receives and transmits on one queue of one device.
type Socket struct {
	fill       fillRing
	rx         rxRing
	tx         txRing
	completion completionRing

	umem     *UMEM
	size     int // of each ring
	refillAt int // the least room worth a write to the fill ring
	fd       int
	stalls   uint32
	id       holder
	polling  polling
	zeroCopy bool
	bound    bool

	mappings [][]byte
	watch    *queueWatch // zero-copy only

	rxDropped, txDropped, txInvalid atomic.Uint64

	mu     sync.Mutex // keeps Stats and Gone off a closed descriptor
	closed bool
	gone   bool
	kernel unix.XDPStatistics // as last read
}

// newSocket returns a socket of u that has no rings yet.
func newSocket(u *UMEM, o Options) *Socket {
	s := &Socket{umem: u, size: o.RingSize, fd: -1}
	if s.size == 0 {
		s.size = defaultRingSize
	}
	s.refillAt = max(1, min(refillBatch, s.size/4))
	u.adopt(s)
	return s
}

func (o Options) check() error {
	if o.RingSize < 0 || o.RingSize > maxRingSize || o.RingSize&(o.RingSize-1) != 0 {
		return fmt.Errorf("ring size %d: use a power of two up to %d: %w", o.RingSize, maxRingSize, unix.EINVAL)
	}
	return nil
}

// FD returns the descriptor, to put in an XSKMAP or to poll. It is -1 for a
// loopback or closed socket.
func (s *Socket) FD() int { return s.fd }

// Gone reports whether the device has been removed, or has left its network
// namespace, since Bind. Unlike [ErrDeviceGone] it needs no traffic to tell,
// and any goroutine may call it.
func (s *Socket) Gone() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.fd >= 0 && !s.gone {
		errno, _ := unix.GetsockoptInt(s.fd, unix.SOL_SOCKET, unix.SO_ERROR) // reading clears it
		s.gone = unix.Errno(errno) == unix.ENETDOWN
	}
	return s.gone
}

// Held returns the number of frames in the socket's rings or with the kernel.
func (s *Socket) Held() int { return s.lent() + s.Pending() }

// Stats are a socket's counts since it was made.
type Stats struct {
	RxDropped  uint64 // packets lost for being too long or, in copy mode, for want of a frame
	RxRingFull uint64 // packets lost to a full RX ring
	RxInvalid  uint64 // bad addresses in the fill ring
	TxInvalid  uint64 // packets not sent for being empty or overrunning their frame
	TxDropped  uint64 // packets that the kernel took and discarded, as with no carrier
}

// Stats returns the counts. Any goroutine may call it, even after Close.
func (s *Socket) Stats() (Stats, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.fd >= 0 {
		if err := getOption(s.fd, unix.XDP_STATISTICS, &s.kernel); err != nil {
			return Stats{}, fmt.Errorf("read AF_XDP statistics: %w", err)
		}
	}
	return Stats{
		RxDropped:  s.kernel.Rx_dropped + s.rxDropped.Load(),
		RxRingFull: s.kernel.Rx_ring_full,
		RxInvalid:  s.kernel.Rx_invalid_descs,
		TxInvalid:  s.kernel.Tx_invalid_descs + s.txInvalid.Load(),
		TxDropped:  s.txDropped.Load(),
	}, nil
}

// Close frees every frame that the socket holds, even those inside the
// driver. Packets still in its rings are counted as dropped. From then on the
// socket receives nothing and takes nothing to transmit.
func (s *Socket) Close() error {
	if s.closed {
		return nil
	}
	s.closed = true
	err := s.closeKernelSide()
	s.umem.disown(s)
	s.size, s.polling = 0, pollNever
	s.useMemoryRings()
	return err
}

func (s *Socket) closeKernelSide() error {
	if s.fd < 0 {
		return nil
	}
	if s.bound {
		s.rxDropped.Add(uint64(s.rx.ready(s.size)))
		s.txDropped.Add(uint64(s.Unsent()))
	}
	s.mu.Lock()
	fd := s.fd
	s.fd = -1
	err := getOption(fd, unix.XDP_STATISTICS, &s.kernel)
	s.mu.Unlock()

	// Each mapping keeps the socket alive, and so its queue busy.
	for _, mapping := range s.mappings {
		err = errors.Join(err, unix.Munmap(mapping))
	}
	err = errors.Join(err, unix.Close(fd))
	if s.watch != nil {
		err = errors.Join(err, s.watch.wait(s.umem))
	}
	return err
}
