package underlay

import (
	"errors"
	"fmt"

	"golang.org/x/sys/unix"

	"cairn/internal/header"
)

// Tunnel sends IPv6 packets inside the overlay's outer headers. It receives
// nothing, since the workers take what comes back.
type Tunnel struct {
	sockets pair
	udp     bool
}

// OpenTunnel takes AERO's UDP port, or else sends in plain IP.
func OpenTunnel(udp bool) (t *Tunnel, err error) {
	t = &Tunnel{udp: udp}
	if udp {
		t.sockets, err = openPair(unix.SOCK_DGRAM, 0, 0, bindAEROPort)
	} else {
		t.sockets, err = openPair(unix.SOCK_RAW, unix.IPPROTO_IPV6, unix.IPPROTO_IPV6, deafen)
	}
	switch {
	case errors.Is(err, unix.EADDRINUSE):
		return nil, fmt.Errorf("the overlay needs UDP port %d, which another program holds; find it with `ss -ulpn sport = %[1]d` and stop it", header.AEROPort)
	case err != nil:
		return nil, explain("the overlay's control messages", err)
	}
	return t, nil
}

func explain(purpose string, err error) error {
	if errors.Is(err, unix.EPERM) {
		return fmt.Errorf("open a socket for %s: %w; run as root, or grant CAP_NET_RAW", purpose, unix.EPERM)
	}
	return fmt.Errorf("open a socket for %s: %w", purpose, err)
}

func bindAEROPort(fd int, f family) error {
	if f == ipv4 {
		return errors.Join(deafen(fd, f), unix.Bind(fd, &unix.SockaddrInet4{Port: header.AEROPort}))
	}
	return errors.Join(deafen(fd, f), unix.SetsockoptInt(fd, f.level, unix.IPV6_V6ONLY, 1), unix.Bind(fd, &unix.SockaddrInet6{Port: header.AEROPort}))
}

// deafen keeps packets from piling up where nobody reads.
func deafen(fd int, _ family) error {
	dropAll := unix.SockFilter{Code: unix.BPF_RET | unix.BPF_K}
	return unix.SetsockoptSockFprog(fd, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &unix.SockFprog{Len: 1, Filter: &dropAll})
}

// Send sends a datagram whose payload is an IPv6 packet.
func (t *Tunnel) Send(d Datagram) error {
	if t.udp {
		return t.sockets.send(d, d.Remote.Port())
	}
	return t.sockets.send(d, 0)
}

// Close frees the port.
func (t *Tunnel) Close() { t.sockets.close() }
