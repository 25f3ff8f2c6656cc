package underlay

import (
	"encoding/binary"
	"errors"
	"net/netip"
	"os"
	"slices"
	"sync"
	"unsafe"

	"golang.org/x/sys/unix"

	"cairn/internal/header"
)

// icmpBacklog bounds the messages that wait for the receiver. Later ones wait
// in the socket, and then are counted by Lost.
const icmpBacklog = 64

// ICMP sends and receives messages of chosen types, beside Linux's own handling.
// A payload is a message from its type on.
type ICMP struct {
	sockets  pair
	received chan Datagram
	done     chan struct{}
	running  sync.WaitGroup
}

// OpenICMP receives the given types of ICMPv4 and ICMPv6, with good checksums.
// The kernel holds the others back.
func OpenICMP(types4, types6 []uint8) (*ICMP, error) {
	sockets, err := openPair(unix.SOCK_RAW, unix.IPPROTO_ICMP, unix.IPPROTO_ICMPV6, func(fd int, f family) error {
		if f == ipv4 {
			// This filter ends at type 31, so read checks again.
			return errors.Join(
				unix.SetsockoptInt(fd, unix.SOL_RAW, unix.ICMP_FILTER, int(int32(blockAllBut(types4).Data[0]))),
				unix.SetsockoptInt(fd, f.level, unix.IP_PKTINFO, 1),
			)
		}
		return errors.Join(
			unix.SetsockoptICMPv6Filter(fd, unix.SOL_ICMPV6, unix.ICMPV6_FILTER, blockAllBut(types6)),
			unix.SetsockoptInt(fd, f.level, unix.IPV6_RECVPKTINFO, 1),
		)
	})
	if err != nil {
		return nil, explain("ICMP", err)
	}
	c := &ICMP{sockets: sockets, received: make(chan Datagram, icmpBacklog), done: make(chan struct{})}
	c.running.Go(func() { c.read(sockets.v4, types4) })
	if sockets.v6 != nil {
		c.running.Go(func() { c.read(sockets.v6, types6) })
	}
	return c, nil
}

func blockAllBut(types []uint8) *unix.ICMPv6Filter {
	var filter unix.ICMPv6Filter
	for i := range filter.Data {
		filter.Data[i] = ^uint32(0)
	}
	for _, t := range types {
		filter.Data[t/32] &^= 1 << (t % 32)
	}
	return &filter
}

// Received delivers the messages, each with the link that it came by. The receiver
// may keep them.
func (c *ICMP) Received() <-chan Datagram { return c.received }

// Lost counts the messages that found a socket full.
func (c *ICMP) Lost() uint64 { return c.sockets.v4.drops() + c.sockets.v6.drops() }

// drops is zero for a socket that is nil or closed.
func (s *socket) drops() uint64 {
	var info [unix.SK_MEMINFO_VARS]uint32
	if size := uint32(unsafe.Sizeof(info)); s != nil {
		_ = s.conn.Control(func(fd uintptr) {
			_, _, _ = unix.Syscall6(unix.SYS_GETSOCKOPT, fd, unix.SOL_SOCKET, unix.SO_MEMINFO, uintptr(unsafe.Pointer(&info)), uintptr(unsafe.Pointer(&size)), 0)
		})
	}
	return uint64(info[unix.SK_MEMINFO_DROPS])
}

// Send sends a message, whose checksum it fills in.
func (c *ICMP) Send(d Datagram) error {
	if len(d.Payload) < header.ICMPSize {
		return unix.EINVAL
	}
	if m := d.Payload; d.Remote.Addr().Is4() { // Linux does ICMPv6's
		m[2], m[3] = 0, 0
		sum := ^header.Sum(m, 0)
		m[2], m[3] = byte(sum>>8), byte(sum)
	}
	return c.sockets.send(d, 0)
}

// Close waits for the readers to end.
func (c *ICMP) Close() {
	close(c.done)
	c.sockets.close()
	c.running.Wait()
}

func (c *ICMP) read(s *socket, types []uint8) {
	buffer, options := make([]byte, 1<<16), make([]byte, unix.CmsgSpace(unix.SizeofInet6Pktinfo))
	for {
		d, err := s.receive(buffer, options)
		if errors.Is(err, os.ErrClosed) {
			return
		}
		if len(d.Payload) < header.ICMPSize || !slices.Contains(types, d.Payload[0]) {
			continue
		}
		d.Payload = slices.Clone(d.Payload)
		select {
		case c.received <- d:
		case <-c.done:
			return
		}
	}
}

// receive gives no payload for a message that is damaged.
func (s *socket) receive(buffer, options []byte) (d Datagram, err error) {
	var size, optionSize int
	var from unix.Sockaddr
	if s.conn.Read(func(fd uintptr) bool {
		size, optionSize, _, from, err = unix.Recvmsg(int(fd), buffer, options, 0)
		return !errors.Is(err, unix.EAGAIN)
	}) != nil {
		return d, os.ErrClosed
	}
	if err != nil {
		return d, err
	}
	if from, ok := from.(*unix.SockaddrInet6); ok {
		if optionSize >= unix.CmsgLen(unix.SizeofInet6Pktinfo) {
			d.Local = netip.AddrFrom16([16]byte(options[unix.CmsgLen(0):]))
			d.Link = int(binary.NativeEndian.Uint32(options[unix.CmsgLen(16):]))
		}
		d.Remote, d.Payload = netip.AddrPortFrom(netip.AddrFrom16(from.Addr), 0), buffer[:size]
	} else if ip := header.Cut(buffer[:size]); ip != nil {
		// An IPv4 socket gets the IP header too, and the checksum unchecked.
		if message := ip[ip.Transport().Offset:]; header.Sum(message, 0) == 0xffff {
			d = Datagram{Local: ip.Dst(), Remote: netip.AddrPortFrom(ip.Src(), 0), Payload: message}
			if optionSize >= unix.CmsgLen(unix.SizeofInet4Pktinfo) {
				d.Link = int(binary.NativeEndian.Uint32(options[unix.CmsgLen(0):]))
			}
		}
	}
	return d, nil
}
