package kernel

import (
	"encoding/binary"
	"errors"
	"fmt"
	"iter"
	"os"
	"syscall"
	"time"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// The netlink library's requests are used here, but not its subscriptions and
// parsers: they end at the first overrun, have a socket for each kind of
// message and so lose their order, and allocate several times for each route.

var native = binary.NativeEndian

// A client makes requests in the namespace where it was opened.
type client struct{ handle nl.SocketHandle }

func newClient() (*client, error) {
	socket, err := nl.Subscribe(unix.NETLINK_ROUTE)
	if err != nil {
		return nil, fmt.Errorf("open a netlink socket: %w", err)
	}
	return &client{nl.SocketHandle{Socket: socket}}, nil
}

// do sends a request and visits the body of each answer. A dump that raced
// with a change may end with nl.ErrDumpInterrupted.
func (c *client) do(req *nl.NetlinkRequest, visit func(body []byte)) error {
	req.Sockets = map[int]*nl.SocketHandle{unix.NETLINK_ROUTE: &c.handle}
	return req.ExecuteIter(unix.NETLINK_ROUTE, 0, func(body []byte) bool {
		visit(body)
		return true
	})
}

func (c *client) dump(kind int, header nl.NetlinkRequestData, visit func(body []byte)) error {
	req := nl.NewNetlinkRequest(kind, unix.NLM_F_DUMP)
	req.AddData(header)
	return c.do(req, visit)
}

func (c *client) close() { c.handle.Close() }

// A subscription receives several kinds of notification, in the kernel's order.
type subscription struct {
	file *os.File
	conn syscall.RawConn
	buf  []byte
}

const linkAndRouteGroups = unix.RTMGRP_LINK | 1<<(unix.RTNLGRP_NEXTHOP-1) |
	unix.RTMGRP_IPV4_IFADDR | unix.RTMGRP_IPV4_ROUTE | unix.RTMGRP_IPV6_IFADDR | unix.RTMGRP_IPV6_ROUTE

func subscribe(bufferSize int, groups uint32) (*subscription, error) {
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, unix.NETLINK_ROUTE)
	if err != nil {
		return nil, fmt.Errorf("open a netlink socket: %w", err)
	}
	s := &subscription{file: os.NewFile(uintptr(fd), "netlink"), buf: make([]byte, 64<<10)}
	if unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, bufferSize) != nil {
		// Without the privilege the buffer is capped, which only means more dumps.
		err = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, bufferSize)
	}
	if err == nil {
		err = unix.Bind(fd, &unix.SockaddrNetlink{Family: unix.AF_NETLINK, Groups: groups})
	}
	if err == nil {
		s.conn, err = s.file.SyscallConn()
	}
	if err != nil {
		s.file.Close()
		return nil, fmt.Errorf("subscribe to netlink: %w", err)
	}
	return s, nil
}

// wait returns when there is something to read, or at the deadline if not zero.
func (s *subscription) wait(deadline time.Time) error {
	if err := s.file.SetReadDeadline(deadline); err != nil {
		return err
	}
	err := s.conn.Read(func(fd uintptr) bool {
		// Polling leaves an overrun's error for receive to find.
		n, err := unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN}}, 0)
		return n != 0 || err != nil
	})
	if errors.Is(err, os.ErrDeadlineExceeded) {
		return nil
	}
	return err
}

// receive returns the messages of one datagram, valid until the next call. It
// never blocks: EAGAIN says that there is none, and ENOBUFS that some were lost.
func (s *subscription) receive() ([]syscall.NetlinkMessage, error) {
	var n int
	var err error
	if closed := s.conn.Control(func(fd uintptr) { n, err = unix.Read(int(fd), s.buf) }); closed != nil {
		return nil, closed
	}
	if err != nil {
		return nil, err
	}
	messages, err := syscall.ParseNetlinkMessage(s.buf[:n])
	if err != nil {
		return nil, unix.ENOBUFS // cut short by the buffer, and so as good as lost
	}
	return messages, nil
}

// discard empties the queue. After an overrun Linux drops every notification,
// and says no more about it, until the queue has been empty once.
func (s *subscription) discard() {
	for {
		if _, err := s.receive(); err != nil && !errors.Is(err, unix.ENOBUFS) {
			return
		}
	}
}

// ask sends a request whose answer takes its place among the notifications.
func (s *subscription) ask(req *nl.NetlinkRequest) error {
	_, err := s.file.Write(req.Serialize())
	return err
}

// attributes yields the type and value of each attribute in b.
func attributes(b []byte) iter.Seq2[uint16, []byte] {
	return func(yield func(uint16, []byte) bool) {
		for rest := b; len(rest) >= unix.SizeofRtAttr; {
			size := int(native.Uint16(rest))
			if size < unix.SizeofRtAttr || size > len(rest) ||
				!yield(native.Uint16(rest[2:])&nl.NLA_TYPE_MASK, rest[unix.SizeofRtAttr:size]) {
				return
			}
			rest = skip(rest, size)
		}
	}
}

// skip steps over size bytes and their padding.
func skip(b []byte, size int) []byte { return b[min(len(b), (size+3)&^3):] }
