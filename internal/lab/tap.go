package lab

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"

	"golang.org/x/sys/unix"
)

// A Tap records the frames that cross an interface, and can send its own.
// Frames that AF_XDP moves bypass it, so tap the far end of a Cairn port. The
// kernel removes a received frame's VLAN tag before a tap sees it.
type Tap struct {
	fd  int
	buf []byte
}

// A Frame is an Ethernet frame that a tap saw.
type Frame struct {
	Bytes    []byte
	Outgoing bool
}

// tapBuffer bounds the frames that wait, in the kernel, for Frames.
const tapBuffer = 16 << 20

// Tap starts recording on an interface. The caller must Close the tap.
func (h *Host) Tap(name string) (*Tap, error) {
	link, err := h.netlink.LinkByName(name)
	if err != nil {
		return nil, fmt.Errorf("tap %s:%s: %w", h.name, name, err)
	}
	t := &Tap{buf: make([]byte, 1<<17)} // room for an offloaded TCP burst
	err = h.Do(func() (err error) {
		// With no protocol, it hears nothing until it is bound to the one link.
		t.fd, err = unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC, 0)
		return err
	})
	if err != nil {
		return nil, fmt.Errorf("tap %s:%s: %w", h.name, name, err)
	}
	everything := binary.NativeEndian.Uint16([]byte{0, unix.ETH_P_ALL})
	err = errors.Join(
		unix.SetsockoptInt(t.fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, tapBuffer),
		unix.Bind(t.fd, &unix.SockaddrLinklayer{Protocol: everything, Ifindex: link.Attrs().Index}))
	if err != nil {
		return nil, fmt.Errorf("tap %s:%s: %w", h.name, name, errors.Join(err, t.Close()))
	}
	return t, nil
}

// Frames returns, without waiting, the frames seen since the last call.
func (t *Tap) Frames() ([]Frame, error) {
	var frames []Frame
	for {
		n, from, err := unix.Recvfrom(t.fd, t.buf, unix.MSG_DONTWAIT)
		if errors.Is(err, unix.EAGAIN) {
			return frames, nil
		}
		if err != nil {
			return frames, fmt.Errorf("read a tap: %w", err)
		}
		link, ok := from.(*unix.SockaddrLinklayer)
		frames = append(frames, Frame{bytes.Clone(t.buf[:n]), ok && link.Pkttype == unix.PACKET_OUTGOING})
	}
}

// Send transmits a frame exactly as given.
func (t *Tap) Send(frame []byte) error {
	if _, err := unix.Write(t.fd, frame); err != nil {
		return fmt.Errorf("send a frame: %w", err)
	}
	return nil
}

// Close stops recording.
func (t *Tap) Close() error { return unix.Close(t.fd) }
