package dataplane

import (
	"encoding/binary"
	"fmt"
	"sync/atomic"

	"golang.org/x/sys/unix"
)

// doorbell wakes the reader of a ring, at the cost of one load when the reader
// is awake. The reader arms it, looks at its rings once more, and then sleeps.
type doorbell struct {
	fd    int
	armed atomic.Bool
}

func newDoorbell() (*doorbell, error) {
	fd, err := unix.Eventfd(0, unix.EFD_CLOEXEC|unix.EFD_NONBLOCK)
	if err != nil {
		return nil, fmt.Errorf("make an eventfd: %w", err)
	}
	return &doorbell{fd: fd}, nil
}

func (b *doorbell) arm() { b.armed.Store(true) }

func (b *doorbell) isArmed() bool { return b.armed.Load() }

func (b *doorbell) pollFD() unix.PollFd { return unix.PollFd{Fd: int32(b.fd), Events: unix.POLLIN} }

func (b *doorbell) ring() {
	if b.armed.Load() && b.armed.CompareAndSwap(true, false) {
		var one [8]byte
		binary.NativeEndian.PutUint64(one[:], 1)
		_, _ = unix.Write(b.fd, one[:]) // fails only if 2^64 rings are unread
	}
}

// disarm also clears a ring. One that is still on its way wakes the next
// sleep early, which clears it in turn.
func (b *doorbell) disarm() {
	b.armed.Store(false)
	var count [8]byte
	_, _ = unix.Read(b.fd, count[:]) // fails only if nobody rang
}

func (b *doorbell) close() error { return unix.Close(b.fd) }
