package ringbuf

import (
	"errors"
	"fmt"
	"os"

	"golang.org/x/sys/unix"
)

// queueWatch tells when a driver has let go of a closed socket's frames. The
// kernel stops a zero-copy queue some time after close returns, and until then
// the device may write to them. The one sign that it has stopped is that
// another socket can bind there.
type queueWatch struct {
	fd int // opened early, to be in the device's network namespace
	at unix.SockaddrXDP
}

func newQueueWatch(at unix.SockaddrXDP) (*queueWatch, error) {
	fd, err := newDescriptor()
	if err != nil {
		return nil, err
	}
	return &queueWatch{fd, unix.SockaddrXDP{Flags: unix.XDP_COPY, Ifindex: at.Ifindex, QueueID: at.QueueID}}, nil
}

// wait returns once the queue is free or gone, and ends the watch. Its socket
// is lent no frame, so it writes nothing to u.
func (w *queueWatch) wait(u *UMEM) error {
	err := errors.Join(register(w.fd, u, max(1, os.Getpagesize()>>u.shift)), sizeRings(w.fd, 1))
	if err == nil {
		if refusal := bindWhenFree(w.fd, w.at); errors.Is(refusal, unix.EBUSY) {
			err = refusal
		}
	}
	if err = errors.Join(err, unix.Close(w.fd)); err != nil {
		return fmt.Errorf("wait for the driver to stop: %w", err)
	}
	return nil
}
