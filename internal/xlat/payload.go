package xlat

import (
	"net/netip"

	"cairn/internal/header"
)

func (l *layer) isICMP() bool { return l.proto == header.ProtoICMP || l.proto == header.ProtoICMPv6 }

func (l *layer) isEcho(m header.ICMP) bool {
	if l.from6 {
		return m.Type() == header.ICMPv6Echo || m.Type() == header.ICMPv6EchoReply
	}
	return m.Type() == header.ICMPEcho || m.Type() == header.ICMPEchoReply
}

// check makes the tests that a packet and a quote have in common.
func (l *layer) check(payload []byte, src, dst netip.Addr) Reason {
	switch {
	case l.from6 && (!src.Is4() || !dst.Is4()), !l.from6 && (!src.Is6() || !dst.Is6()):
		return Unmapped
	case l.isICMP() && l.fragmented():
		return FragmentedICMP
	case l.isICMP() && len(payload) < header.ICMPSize:
		return Malformed
	}
	return OK
}

// checkWhole makes sure that the transport checksum can be put right.
func (l *layer) checkWhole(payload []byte) Reason {
	switch {
	case l.offset != 0:
	case l.proto == header.ProtoTCP && len(payload) < header.TCPSize,
		l.proto == header.ProtoUDP && len(payload) < header.UDPSize:
		return Malformed
	case !l.lacksChecksum(payload):
	case l.more:
		return FragmentedNoSum
	case header.UDP(payload).Length() < header.UDPSize || header.UDP(payload).Length() > len(payload):
		return Malformed
	}
	return OK
}

// lacksChecksum reports a UDP header with no checksum, which IPv6 forbids.
func (l *layer) lacksChecksum(payload []byte) bool {
	return l.proto == header.ProtoUDP && !l.from6 && l.offset == 0 && header.UDP(payload).Checksum() == 0
}

func (l *layer) fillChecksum(udp header.UDP, src, dst netip.Addr) {
	sum := header.Sum(udp[:udp.Length()], pseudoSum(addressSum(src, dst), l.proto, udp.Length()))
	if sum != 0xffff { // zero would mean "none"
		sum = ^sum
	}
	be.PutUint16(udp[header.ChecksumOffset(l.proto):], sum)
}

// translatePayload corrects as much of a TCP, UDP or echo header as is there
// (4.5, 5.5). A checksum is adjusted, so that a wrong one stays wrong.
func (l *layer) translatePayload(payload []byte, src, dst netip.Addr) {
	at := header.ChecksumOffset(l.proto)
	if at < 0 || l.offset != 0 || len(payload) < at+2 {
		return
	}
	before, after := l.sum, addressSum(src, dst)
	if l.isICMP() {
		before = header.Add(pseudoSum(before, l.proto, l.length), be.Uint16(payload))
		payload[0] = otherEcho(payload[0])
		after = header.Add(pseudoSum(after, l.newProto(), l.length), be.Uint16(payload))
	}
	old := be.Uint16(payload[at:])
	if old == 0 && l.proto == header.ProtoUDP {
		return
	}
	sum := header.Adjust(old, header.Add(before, ^after))
	// To UDP zero means "none", and an echo reply of all zeros sums only to 0xffff.
	if sum == 0 && (l.proto == header.ProtoUDP || l.proto == header.ProtoICMPv6) {
		sum = 0xffff
	}
	be.PutUint16(payload[at:], sum)
}

func otherEcho(typ uint8) uint8 {
	switch typ {
	case header.ICMPEcho:
		return header.ICMPv6Echo
	case header.ICMPEchoReply:
		return header.ICMPv6EchoReply
	case header.ICMPv6Echo:
		return header.ICMPEcho
	}
	return header.ICMPEchoReply
}

func addressSum(src, dst netip.Addr) uint16 {
	s, d := src.As16(), dst.As16()
	// The 0xffff in an IPv4-mapped address is zero in ones' complement.
	return header.Sum(s[:], header.Sum(d[:], 0))
}

// pseudoSum completes the sum of a pseudo-header. ICMP for IPv4 has none.
func pseudoSum(addresses uint16, proto uint8, length int) uint16 {
	if proto == header.ProtoICMP {
		return 0
	}
	return header.Add(addresses, header.Add(uint16(proto), uint16(length)))
}
