package header

import "math/bits"

// Sum adds b to a running Internet checksum (RFC 1071) and returns it folded,
// not yet complemented.
func Sum(b []byte, initial uint16) uint16 {
	sum, carry := uint64(initial), uint64(0)
	for ; len(b) >= 32; b = b[32:] {
		sum, carry = bits.Add64(sum, be.Uint64(b), 0)
		sum, carry = bits.Add64(sum, be.Uint64(b[8:]), carry)
		sum, carry = bits.Add64(sum, be.Uint64(b[16:]), carry)
		sum, carry = bits.Add64(sum, be.Uint64(b[24:]), carry)
		sum += carry
	}
	sum = sum>>32 + sum&0xffffffff
	for ; len(b) >= 4; b = b[4:] {
		sum += uint64(be.Uint32(b))
	}
	if len(b) >= 2 {
		sum += uint64(be.Uint16(b))
		b = b[2:]
	}
	if len(b) == 1 {
		sum += uint64(b[0]) << 8
	}
	return Fold(sum)
}

// Fold reduces a sum of words to 16 bits in ones' complement. Adding a value
// to its own rotation leaves the end-around carry in the upper half.
func Fold(sum uint64) uint16 {
	half := uint32((sum + bits.RotateLeft64(sum, 32)) >> 32)
	return uint16((half + bits.RotateLeft32(half, 16)) >> 16)
}

// Add adds in ones' complement.
func Add(a, b uint16) uint16 {
	sum := uint32(a) + uint32(b)
	return uint16(sum + sum>>16)
}

// Adjust corrects a checksum field for data whose sum has fallen by delta,
// that is, by old + ^new (RFC 1624).
func Adjust(checksum, delta uint16) uint16 { return ^Add(^checksum, ^delta) }

// ChecksumOffset returns where a transport header keeps its checksum, or -1
// for a protocol with no Internet checksum.
func ChecksumOffset(proto uint8) int {
	switch proto {
	case ProtoTCP:
		return 16
	case ProtoUDP:
		return 6
	case ProtoICMP, ProtoICMPv6:
		return 2
	}
	return -1
}

// PseudoSum returns the sum of the pseudo-header for length bytes of proto.
// ICMP for IPv4 has none.
func (h IP) PseudoSum(proto uint8, length int) uint16 {
	if proto == ProtoICMP {
		return 0
	}
	return Sum(h.Addresses(), Add(uint16(proto), uint16(length)))
}

// ChecksumValid verifies the transport checksum of a whole packet.
func (h IP) ChecksumValid(t Transport) bool {
	return Sum(h[t.Offset:], h.PseudoSum(t.Proto, len(h)-t.Offset)) == 0xffff
}

// SetChecksum computes the transport checksum of a whole packet.
func (h IP) SetChecksum(t Transport) {
	segment := h[t.Offset:]
	field := segment[ChecksumOffset(t.Proto):]
	be.PutUint16(field, 0)
	putChecksum(field, t.Proto, ^Sum(segment, h.PseudoSum(t.Proto, len(segment))))
}

// AdjustChecksum corrects the transport checksum, if the packet shows one,
// for a pseudo-header whose sum has fallen by delta.
func (h IP) AdjustChecksum(t Transport, delta uint16) {
	offset := ChecksumOffset(t.Proto)
	if offset < 0 || t.Proto == ProtoICMP || !t.Shows(h, offset+2) {
		return
	}
	field := h[t.Offset+offset:]
	if old := be.Uint16(field); old != 0 || t.Proto != ProtoUDP {
		putChecksum(field, t.Proto, Adjust(old, delta))
	}
}

func putChecksum(field []byte, proto uint8, checksum uint16) {
	if checksum == 0 && proto == ProtoUDP {
		checksum = 0xffff // zero would mean "none"
	}
	be.PutUint16(field, checksum)
}
