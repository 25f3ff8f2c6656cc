package ringbuf

import (
	"errors"
	"fmt"
	"os"
	"time"

	"golang.org/x/sys/unix"
)

// The kernel frees a closed socket's queue in the background.
const (
	busyPatience = 3 * time.Second
	busyRetry    = 5 * time.Millisecond
)

// Bind opens a socket on one queue of a device in the calling thread's network
// namespace, and lends it up to a ring's worth of u's free frames.
//
// It binds in the mode asked for or fails; [errors.Is] finds the errno, such as
// EOPNOTSUPP from a driver with no zero-copy. It waits a few seconds for a busy
// queue. Sockets of either mode may use one UMEM, and close in any order.
func Bind(u *UMEM, ifindex, queue int, o Options) (*Socket, error) {
	if err := o.check(); err != nil {
		return nil, err
	}
	if u.mapping == nil {
		return nil, fmt.Errorf("bind to UMEM: %w", os.ErrClosed)
	}
	at := unix.SockaddrXDP{Ifindex: uint32(ifindex), QueueID: uint32(queue)}

	// A sharer inherits its peer's mode, so each mode registers the memory
	// once. A peer whose device is gone refuses with EBADF.
	for _, peer := range u.sockets {
		if peer.fd < 0 || peer.zeroCopy != o.ZeroCopy {
			continue
		}
		at.Flags, at.SharedUmemFD = unix.XDP_SHARED_UMEM, uint32(peer.fd)
		if s, err := open(u, at, o); !errors.Is(err, unix.EBADF) {
			return s, err
		}
	}
	at.Flags, at.SharedUmemFD = unix.XDP_USE_NEED_WAKEUP|unix.XDP_COPY, 0
	if o.ZeroCopy {
		at.Flags = unix.XDP_USE_NEED_WAKEUP | unix.XDP_ZEROCOPY
	}
	return open(u, at, o)
}

func open(u *UMEM, at unix.SockaddrXDP, o Options) (*Socket, error) {
	fd, err := newDescriptor()
	if err != nil {
		return nil, err
	}
	s := newSocket(u, o)
	s.fd = fd
	if err := s.start(at, o); err != nil {
		_ = s.Close() // the first error is the cause
		return nil, err
	}
	return s, nil
}

func (s *Socket) start(at unix.SockaddrXDP, o Options) error {
	if at.Flags&unix.XDP_SHARED_UMEM == 0 {
		if err := register(s.fd, s.umem, s.umem.Frames()); err != nil {
			return err
		}
	}
	if err := s.mapRings(); err != nil {
		return fmt.Errorf("make AF_XDP rings of %d slots: %w", s.size, err)
	}
	if o.BusyPoll {
		if err := s.requestBusyPolling(); err != nil {
			return err
		}
	}
	// Some drivers take frames as they bind, and never look again if none is there.
	s.umem.onOwner(func() { s.fill.lend(s.umem, s.id, s.size) })
	if err := bindWhenFree(s.fd, at); err != nil {
		return err
	}
	s.bound = true
	var mode uint32
	if err := getOption(s.fd, unix.XDP_OPTIONS, &mode); err != nil {
		return fmt.Errorf("read AF_XDP mode: %w", err)
	}
	if s.zeroCopy = mode&unix.XDP_OPTIONS_ZEROCOPY != 0; s.zeroCopy {
		var err error
		if s.watch, err = newQueueWatch(at); err != nil {
			return err
		}
	}
	// Where the kernel lacks this option, copy mode sends 32 frames a call.
	_ = unix.SetsockoptInt(s.fd, unix.SOL_XDP, unix.XDP_MAX_TX_SKB_BUDGET, s.size)

	// A link that is down refuses both wakeups, and starts its queues as it comes up.
	_ = s.call(unix.SYS_SENDTO)
	s.wakeReceiver()
	return nil
}

func newDescriptor() (int, error) {
	fd, err := unix.Socket(unix.AF_XDP, unix.SOCK_RAW|unix.SOCK_CLOEXEC, 0)
	switch {
	case err == nil:
		return fd, nil
	case errors.Is(err, unix.EPERM):
		return -1, fmt.Errorf("open AF_XDP socket: %w: run as root or grant CAP_NET_RAW", err)
	case errors.Is(err, unix.EAFNOSUPPORT):
		return -1, fmt.Errorf("open AF_XDP socket: %w: use a kernel with CONFIG_XDP_SOCKETS", err)
	}
	return -1, fmt.Errorf("open AF_XDP socket: %w", err)
}

// register pins the first frames of u for the socket fd.
func register(fd int, u *UMEM, frames int) error {
	region := unix.XDPUmemReg{Addr: addressOf(u.mem), Len: uint64(frames) << u.shift, Size: 1 << u.shift}
	err := setOption(fd, unix.XDP_UMEM_REG, &region)
	switch {
	case err == nil:
		return nil
	case errors.Is(err, unix.ENOBUFS):
		return fmt.Errorf("lock %d KiB of packet memory: %w: grant CAP_IPC_LOCK or raise RLIMIT_MEMLOCK", region.Len>>10, err)
	}
	return fmt.Errorf("register packet memory: %w", err)
}

func sizeRings(fd, size int) error {
	for _, option := range []int{unix.XDP_UMEM_FILL_RING, unix.XDP_RX_RING, unix.XDP_TX_RING, unix.XDP_UMEM_COMPLETION_RING} {
		if err := unix.SetsockoptInt(fd, unix.SOL_XDP, option, size); err != nil {
			return err
		}
	}
	return nil
}

func (s *Socket) mapRings() error {
	if err := sizeRings(s.fd, s.size); err != nil {
		return err
	}
	var at unix.XDPMmapOffsets
	if err := getOption(s.fd, unix.XDP_MMAP_OFFSETS, &at); err != nil {
		return err
	}
	return errors.Join(
		mapRing(s, &s.fill.ring, unix.XDP_UMEM_PGOFF_FILL_RING, at.Fr),
		mapRing(s, &s.rx.ring, unix.XDP_PGOFF_RX_RING, at.Rx),
		mapRing(s, &s.tx.ring, unix.XDP_PGOFF_TX_RING, at.Tx),
		mapRing(s, &s.completion.ring, unix.XDP_UMEM_PGOFF_COMPLETION_RING, at.Cr))
}

func mapRing[T any](s *Socket, r *ring[T], page int64, at unix.XDPRingOffset) error {
	mem, err := unix.Mmap(s.fd, page, ringBytes[T](at, s.size), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED|unix.MAP_POPULATE)
	if err != nil {
		return err
	}
	s.mappings = append(s.mappings, mem)
	*r = newRing[T](mem, at, s.size)
	return nil
}

func bindWhenFree(fd int, at unix.SockaddrXDP) error {
	for deadline := time.Now().Add(busyPatience); ; time.Sleep(busyRetry) {
		err := unix.Bind(fd, &at)
		switch {
		case err == nil:
			return nil
		case !errors.Is(err, unix.EBUSY):
			return fmt.Errorf("bind AF_XDP socket to queue %d: %w", at.QueueID, err)
		case time.Now().After(deadline):
			return fmt.Errorf("bind AF_XDP socket to queue %d: %w: stop the program that has a socket there", at.QueueID, err)
		}
	}
}
