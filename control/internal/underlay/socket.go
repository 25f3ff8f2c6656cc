// Package underlay has the kernel sockets of the control plane: those that send
// tunnelled control messages, and those that send and read ICMP. No send waits.
package underlay

import (
	"errors"
	"net/netip"
	"os"
	"syscall"

	"golang.org/x/sys/unix"
)

// bufferBytes holds a burst of replies, and those that wait for ARP.
const bufferBytes = 8 << 20

// Datagram is a payload and the way that it goes, or came.
type Datagram struct {
	Local  netip.Addr     // Linux chooses one if it is invalid
	Remote netip.AddrPort // the port counts only in UDP
	Link   int            // zero for whichever Linux routes by
	// Whole forbids fragmentation, whatever Linux has learned of the path.
	Whole   bool
	Payload []byte
}

// family has the names that differ between IPv4 and IPv6.
type family struct{ domain, level, anySource, discover, probe, fragment int }

var (
	ipv4 = family{unix.AF_INET, unix.SOL_IP, unix.IP_TRANSPARENT, unix.IP_MTU_DISCOVER, unix.IP_PMTUDISC_PROBE, unix.IP_PMTUDISC_DONT}
	ipv6 = family{unix.AF_INET6, unix.SOL_IPV6, unix.IPV6_FREEBIND, unix.IPV6_MTU_DISCOVER, unix.IPV6_PMTUDISC_PROBE, unix.IPV6_PMTUDISC_DONT}
)

// socket is used by one sending goroutine, and at most one that reads.
type socket struct {
	family
	file *os.File
	conn syscall.RawConn

	link  int // as last set
	whole bool
}

// pair is a socket for each family. IPv6's is nil on a host without it.
type pair struct{ v4, v6 *socket }

func openPair(kind, proto4, proto6 int, prepare func(fd int, f family) error) (p pair, err error) {
	if p.v4, err = open(ipv4, kind, proto4, prepare); err != nil {
		return p, err
	}
	if p.v6, err = open(ipv6, kind, proto6, prepare); err != nil && !errors.Is(err, unix.EAFNOSUPPORT) {
		p.close()
		return p, err
	}
	return p, nil
}

func open(f family, kind, proto int, prepare func(fd int, f family) error) (*socket, error) {
	fd, err := unix.Socket(f.domain, kind|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, proto)
	if err != nil {
		return nil, err
	}
	s := &socket{family: f, file: os.NewFile(uintptr(fd), "underlay")}
	// Without the privilege the default size stands, and a burst is retried.
	_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_SNDBUFFORCE, bufferBytes)
	err = errors.Join(
		unix.SetsockoptInt(fd, f.level, f.anySource, 1), // a locator need not be on an interface
		unix.SetsockoptInt(fd, f.level, f.discover, f.fragment),
		prepare(fd, f),
	)
	if err == nil {
		s.conn, err = s.file.SyscallConn()
	}
	if err != nil {
		s.file.Close()
		return nil, err
	}
	return s, nil
}

func (p pair) close() {
	for _, s := range [...]*socket{p.v4, p.v6} {
		if s != nil {
			s.file.Close()
		}
	}
}

func (p pair) send(d Datagram, port uint16) (err error) {
	s := p.v4
	if d.Remote.Addr().Is6() {
		s = p.v6
	}
	if s == nil || !d.Remote.IsValid() || d.Local.IsValid() && d.Local.Is4() != d.Remote.Addr().Is4() {
		return unix.EAFNOSUPPORT
	}
	closed := s.conn.Control(func(fd uintptr) {
		if err = s.aim(int(fd), d); err == nil {
			err = unix.Sendmsg(int(fd), d.Payload, sourceOption(d.Local), sockaddr(d.Remote.Addr(), port), 0)
		}
	})
	return errors.Join(closed, err)
}

// aim binds the socket to the datagram's link: IPv6 takes an interface given
// with a source address as a mere hint.
func (s *socket) aim(fd int, d Datagram) error {
	if d.Link != s.link {
		if err := unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_BINDTOIFINDEX, d.Link); err != nil {
			return err
		}
		s.link = d.Link
	}
	if d.Whole != s.whole {
		mode := s.fragment
		if d.Whole {
			mode = s.probe
		}
		if err := unix.SetsockoptInt(fd, s.level, s.discover, mode); err != nil {
			return err
		}
		s.whole = d.Whole
	}
	return nil
}

func sourceOption(source netip.Addr) []byte {
	switch {
	case source.Is4():
		return unix.PktInfo4(&unix.Inet4Pktinfo{Spec_dst: source.As4()})
	case source.Is6():
		return unix.PktInfo6(&unix.Inet6Pktinfo{Addr: source.As16()})
	}
	return nil
}

func sockaddr(addr netip.Addr, port uint16) unix.Sockaddr {
	if addr.Is4() {
		return &unix.SockaddrInet4{Addr: addr.As4(), Port: int(port)}
	}
	return &unix.SockaddrInet6{Addr: addr.As16(), Port: int(port)}
}
