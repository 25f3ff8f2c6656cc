package ringbuf

import (
	"errors"
	"fmt"

	"golang.org/x/sys/unix"
)

var (
	// ErrLinkDown means that the device is down. The socket works again once it is up.
	ErrLinkDown = errors.New("link is down")
	// ErrDeviceGone means that the device was removed. The socket never works again.
	ErrDeviceGone = errors.New("device is gone")
)

const (
	busyPollMicros = 20
	busyPollBudget = 64

	// A zero-copy driver that has stopped asks for no wakeup. After this many
	// flushes with no completion it gets one anyway, which brings the error.
	stallLimit = 256
)

// polling says whether a socket busy-polls its driver.
type polling uint8

const (
	pollNever polling = iota
	pollOnceKnown
	pollAlways
)

// call makes a non-blocking system call with no buffer. It cannot sleep for
// long, so the Go scheduler is not told.
func (s *Socket) call(trap uintptr) unix.Errno {
	_, _, errno := unix.RawSyscall6(trap, uintptr(s.fd), 0, 0, unix.MSG_DONTWAIT, 0, 0)
	return errno
}

// wakeReceiver drops errors: a dead link receives nothing, and Flush reports it.
func (s *Socket) wakeReceiver() { _ = s.call(unix.SYS_RECVFROM) }

// wakeTransmitter wakes a driver that busy polling does not reach. On a socket
// that prefers busy polling, sendto runs the receive queue's NAPI instance and
// wakes nothing, but virtio-net transmits from another instance. poll always
// passes the wakeup on.
func (s *Socket) wakeTransmitter() {
	fds := [1]unix.PollFd{{Fd: int32(s.fd)}}
	_, _ = unix.Ppoll(fds[:], &unix.Timespec{}, nil) // the next Flush tries again
}

func (s *Socket) shouldKick() bool {
	if s.fd < 0 {
		return false
	}
	s.stalls++
	if s.stalls%stallLimit == 0 {
		return true
	}
	return (s.tx.needsWakeup() || s.polling == pollAlways) && s.Unsent() > 0
}

// kick calls the kernel for as long as it keeps taking descriptors. In copy
// mode each call sends a limited number, and stops at a frame that is dropped.
func (s *Socket) kick() error {
	for unsent := s.Unsent(); ; {
		errno := s.call(unix.SYS_SENDTO)
		switch errno {
		case 0, unix.EAGAIN, unix.ENOBUFS, unix.ENOMEM, unix.EINTR:
		case unix.EBUSY:
			if !s.zeroCopy {
				s.txDropped.Add(1)
			}
		case unix.ENETDOWN:
			return ErrLinkDown
		case unix.ENXIO, unix.ENODEV:
			return ErrDeviceGone
		default:
			return fmt.Errorf("transmit on AF_XDP socket: %w", errno)
		}
		left := s.Unsent()
		if s.zeroCopy && left == unsent && s.polling != pollNever && s.tx.needsWakeup() {
			s.wakeTransmitter()
		}
		if s.zeroCopy || left == 0 || left == unsent {
			return nil
		}
		unsent = left
	}
}

// requestBusyPolling sets options that have no effect unless the driver gives
// the socket a NAPI instance to poll.
func (s *Socket) requestBusyPolling() error {
	err := errors.Join(
		unix.SetsockoptInt(s.fd, unix.SOL_SOCKET, unix.SO_PREFER_BUSY_POLL, 1),
		unix.SetsockoptInt(s.fd, unix.SOL_SOCKET, unix.SO_BUSY_POLL, busyPollMicros),
		unix.SetsockoptInt(s.fd, unix.SOL_SOCKET, unix.SO_BUSY_POLL_BUDGET, busyPollBudget))
	var errno unix.Errno
	if errors.As(err, &errno) {
		return fmt.Errorf("enable busy polling (needs CAP_NET_ADMIN and Linux 5.11): %w", errno)
	}
	s.polling = pollOnceKnown
	return nil
}

// shouldBusyPoll reports whether the RX ring has run dry on a driver that can
// be polled. Some kernels name the NAPI instance only with the first packet,
// so the question is put after that.
func (s *Socket) shouldBusyPoll() bool {
	if s.polling == pollOnceKnown && s.rx.next != 0 {
		s.polling = pollNever
		if id, err := unix.GetsockoptInt(s.fd, unix.SOL_SOCKET, unix.SO_INCOMING_NAPI_ID); err == nil && id != 0 {
			s.polling = pollAlways
		}
	}
	return s.polling == pollAlways && s.rx.ready(1) == 0
}
