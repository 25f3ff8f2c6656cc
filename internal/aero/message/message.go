// Package message encodes and decodes AERO's control messages
// (draft-templin-aerolink-33): Neighbor Discovery, redirection and DHCPv6
// prefix delegation, each as the whole IPv6 packet that travels in the tunnel.
//
// Decode checks form alone. Whether a sender may say what it says is for the
// state machines to judge.
package message

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"

	"cairn/internal/header"
)

var be = binary.BigEndian

// Message is a *NS, *NA, *RS, *RA, *Redirect or *DHCP.
type Message interface {
	// Encode returns the message as an IPv6 packet with its checksum.
	Encode() []byte
}

// Every error from Decode wraps one of these.
var (
	ErrMalformed   = errors.New("malformed AERO message")
	ErrUnsupported = errors.New("not an AERO message")
)

// hopLimit proves that no router has forwarded a message (RFC 4861 section 3.1).
const hopLimit = 255

func malformed(cause string) error { return fmt.Errorf("%w: %s", ErrMalformed, cause) }

// Decode reads an inner packet, which padding may follow. The result shares
// no memory with it.
func Decode(packet []byte) (Message, error) {
	ip := header.Cut(packet)
	if ip == nil {
		return nil, malformed("truncated IP packet")
	}
	if !ip.Is6() {
		return nil, fmt.Errorf("%w: IPv4", ErrUnsupported)
	}
	proto := header.IPv6(ip).NextHeader()
	switch {
	case proto != header.ProtoICMPv6 && proto != header.ProtoUDP:
		return nil, fmt.Errorf("%w: protocol %d", ErrUnsupported, proto)
	case len(ip) < header.IPv6Size+header.UDPSize:
		return nil, malformed("truncated transport header")
	case !ip.ChecksumValid(ip.Transport()):
		return nil, malformed("wrong checksum")
	case !onLink(ip.Src()) && !ip.Src().IsUnspecified():
		return nil, malformed("source is not link-local")
	case proto == header.ProtoUDP:
		return decodeDHCP(ip)
	}
	return decodeND(ip, len(packet))
}

// seal fills in the IPv6 header, for which the packet has room, and the checksum.
// An address left out is sent as the unspecified one.
func seal(packet []byte, src, dst netip.Addr, proto uint8) []byte {
	ip := header.IP(packet)
	ip.Put(header.Fields{Src: netip.AddrFrom16(src.As16()), Dst: netip.AddrFrom16(dst.As16()), Proto: proto, TTL: hopLimit})
	ip.SetChecksum(ip.Transport())
	return packet
}

func appendAddr(b []byte, addr netip.Addr) []byte {
	bytes := addr.As16()
	return append(b, bytes[:]...)
}

func addrAt(b []byte) netip.Addr { return netip.AddrFrom16([16]byte(b)) }
