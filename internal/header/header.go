// Package header gives typed views over packet bytes. A view checks nothing:
// its user has made sure that the bytes it touches are there.
package header

import "encoding/binary"

var be = binary.BigEndian

// Sizes of the fixed headers.
const (
	EthernetSize = 14
	IPv4Size     = 20
	IPv6Size     = 40
	FragmentSize = 8
	UDPSize      = 8
	ICMPSize     = 8
	TCPSize      = 20
)

// EtherTypes.
const (
	EtherTypeIPv4 = 0x0800
	EtherTypeIPv6 = 0x86dd
)

// IP protocol numbers.
const (
	ProtoHopByHop    = 0
	ProtoICMP        = 1
	ProtoIPv4        = 4
	ProtoTCP         = 6
	ProtoUDP         = 17
	ProtoIPv6        = 41
	ProtoRouting     = 43
	ProtoFragment    = 44
	ProtoAH          = 51
	ProtoICMPv6      = 58
	ProtoNone        = 59
	ProtoDestination = 60
	ProtoSCTP        = 132
)

// ECN code points, the low two bits of the traffic class (RFC 3168).
const (
	NotECT  = 0
	ECT1    = 1
	ECT0    = 2
	CE      = 3
	ECNMask = 3
)

// AEROPort is the UDP port that IANA assigned to AERO.
const AEROPort = 8060

// MinMTU6 is the smallest MTU of an IPv6 link.
const MinMTU6 = 1280

// UDP is a UDP header and what follows it.
type UDP []byte

// SrcPort returns the source port.
func (h UDP) SrcPort() uint16 { return be.Uint16(h) }

// DstPort returns the destination port.
func (h UDP) DstPort() uint16 { return be.Uint16(h[2:]) }

// Length returns the length field, which includes the header.
func (h UDP) Length() int { return int(be.Uint16(h[4:])) }

// Checksum returns the checksum field; zero means that there is none.
func (h UDP) Checksum() uint16 { return be.Uint16(h[6:]) }

// Put writes a header with no checksum.
func (h UDP) Put(src, dst uint16, length int) {
	be.PutUint64(h, uint64(src)<<48|uint64(dst)<<32|uint64(uint16(length))<<16)
}
