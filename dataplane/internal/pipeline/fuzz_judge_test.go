package pipeline_test

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"cairn/dataplane/internal/pipeline/rig"
)

// Nothing here uses package header, which is on trial.

var be = binary.BigEndian

// anatomy is where the parts of a packet lie.
type anatomy struct {
	ip        []byte // cut to its length
	is6       bool
	proto     uint8
	segment   []byte // from the upper-layer header on; nil if that cannot be found
	fragment  bool
	addresses []byte // as the pseudo-header has them
}

// dissect returns the zero anatomy for what is no whole IP packet. With eaf, bit
// 48 marks an IPv4 header that has no fragment fields.
func dissect(b []byte, eaf bool) (a anatomy) {
	switch {
	case len(b) >= 20 && b[0]>>4 == 4:
		size, total := int(b[0]&15)*4, int(be.Uint16(b[2:]))
		if size < 20 || size > total || total > len(b) {
			return a
		}
		a = anatomy{ip: b[:total], proto: b[9], segment: b[size:total], addresses: b[12:20]}
		a.fragment = be.Uint16(b[6:])&0x3fff != 0 && (!eaf || b[6] < 0x80)
	case len(b) >= 40 && b[0]>>4 == 6 && 40+int(be.Uint16(b[4:])) <= len(b):
		b = b[:40+be.Uint16(b[4:])]
		a = anatomy{ip: b, is6: true, proto: b[6], segment: b[40:], addresses: b[8:40]}
		for a.segment != nil && !a.fragment && slices.Contains([]uint8{0, 43, 44, 60}, a.proto) {
			a.skipExtension()
		}
	}
	return a
}

func (a *anatomy) skipExtension() {
	h, size := a.segment, 8
	if len(h) >= 8 && a.proto != 44 {
		size += 8 * int(h[1])
	}
	routed := a.proto == 43 && len(h) >= 8 && h[3] > 0
	switch {
	case len(h) < size, routed && size < 24:
		a.segment = nil
		return
	case routed:
		a.addresses = slices.Concat(a.ip[8:24], h[size-16:size]) // RFC 8200 section 8.1
	case a.proto == 44:
		a.fragment = be.Uint16(h[2:])&^6 != 0
	}
	a.proto, a.segment = h[0], h[size:]
}

// checksumField returns nil unless the packet is whole and has such a field.
func (a *anatomy) checksumField() []byte {
	at, least := 2, 8
	switch {
	case a.fragment:
		return nil
	case a.proto == rig.TCP:
		at, least = 16, 20
	case a.proto == rig.UDP:
		at = 6
	case !a.isICMP():
		return nil
	}
	if len(a.segment) < least {
		return nil
	}
	return a.segment[at:][:2]
}

func (a *anatomy) isICMP() bool {
	return a.proto == rig.ICMP && !a.is6 || a.proto == rig.ICMPv6 && a.is6
}

func (a *anatomy) pseudoSum() uint32 {
	if a.proto == rig.ICMP {
		return 0
	}
	return gopacket.ComputeChecksum(a.addresses, uint32(a.proto)+uint32(len(a.segment)))
}

func checksum(b []byte, sum uint32) uint16 {
	return gopacket.FoldChecksum(gopacket.ComputeChecksum(b, sum))
}

// inner returns what a tunnel packet holds.
func (a *anatomy) inner() []byte {
	switch {
	case a.fragment:
	case a.proto == 4 || a.proto == 41:
		return a.segment
	case a.proto == rig.UDP && len(a.segment) > 8 && slices.Contains([]uint16{8060, natPort}, be.Uint16(a.segment[2:])):
		return a.segment[8:]
	}
	return nil
}

// A verdict is on the transport checksums of a packet and of those inside it.
type verdict int

const (
	sound verdict = iota
	unknown
	unsound
)

func judgeChecksums(b []byte, eaf bool) (v verdict) {
	a := dissect(b, eaf)
	switch field := a.checksumField(); {
	case a.segment == nil, a.fragment:
		return unknown
	case field == nil && (a.proto == rig.TCP || a.proto == rig.UDP || a.isICMP()):
		return unsound
	case field == nil:
	case a.proto == rig.UDP && int(be.Uint16(a.segment[4:])) != len(a.segment):
		return unsound
	case a.proto == rig.UDP && be.Uint16(field) == 0:
	case checksum(a.segment, a.pseudoSum()) != 0:
		return unsound
	}
	if inner := a.inner(); inner != nil {
		return judgeChecksums(inner, eaf)
	}
	return sound
}

// decodeHeader has gopacket read the IP header. It is spared options, which a
// router passes on unread and of which gopacket refuses some.
func decodeHeader(a anatomy) (layers.EthernetType, rig.Packet) {
	ip, etherType := slices.Clone(a.ip), layers.EthernetTypeIPv6
	switch {
	case !a.is6:
		clear(ip[20 : len(ip)-len(a.segment)])
		etherType = layers.EthernetTypeIPv4
	case len(ip) == 40:
		ip = append(ip, 0)
		ip[5] = 1 // it takes a length of zero for a jumbogram's
		fallthrough
	default:
		ip[6] = 59
	}
	return etherType, rig.Decode(ip)
}

// judgeFrame says what is wrong with a frame that left.
func judgeFrame(s rig.Sent, eaf bool) error {
	var ethernet layers.Ethernet
	if err := ethernet.DecodeFromBytes(s.Frame, gopacket.NilDecodeFeedback); err != nil {
		return err
	}
	a := dissect(ethernet.Payload, eaf)
	if a.ip == nil {
		return errors.New("it holds no whole IP packet")
	}
	etherType, p := decodeHeader(a)
	martian := func(addr netip.Addr) bool { return !addr.IsValid() || addr.IsUnspecified() || addr.IsLoopback() }
	for fault, found := range map[string]bool{
		"MAC addresses": [6]byte(ethernet.SrcMAC) != rig.MAC(s.Port, rig.Router) || [6]byte(ethernet.DstMAC) == [6]byte{},
		"EtherType":     ethernet.EthernetType != etherType,
		"padding":       !slices.Equal(ethernet.Payload[len(a.ip):], make([]byte, max(rig.MinFrame-14-len(a.ip), 0))),
		"size":          len(a.ip) > rig.MTUs[s.Port],
		"addresses":     martian(p.Src) || martian(p.Dst) || !p.Src.IsGlobalUnicast(),
		"TTL":           p.TTL == 0,
		"checksum":      !a.is6 && (!eaf || a.ip[6] < 0x80) && checksum(a.ip[:len(a.ip)-len(a.segment)], 0) != 0,
	} {
		if found {
			return fmt.Errorf("it has the wrong %s", fault)
		}
	}
	return nil
}
