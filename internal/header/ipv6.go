package header

// IPv6 is an IPv6 packet (RFC 8200).
type IPv6 []byte

// PayloadLength returns the length field.
func (h IPv6) PayloadLength() int { return int(be.Uint16(h[4:])) }

// SetPayloadLength sets the length field.
func (h IPv6) SetPayloadLength(n int) { be.PutUint16(h[4:], uint16(n)) }

// FlowLabel returns the 20-bit flow label.
func (h IPv6) FlowLabel() uint32 { return be.Uint32(h) & 0xfffff }

// NextHeader returns the type of the header after the fixed one.
func (h IPv6) NextHeader() uint8 { return h[6] }

// SetNextHeader sets the type of the header after the fixed one.
func (h IPv6) SetNextHeader(proto uint8) { h[6] = proto }

// DecrementHopLimit lowers a hop limit above zero.
func (h IPv6) DecrementHopLimit() { h[7]-- }

// Src returns the two halves of the source address in host order.
func (h IPv6) Src() (hi, lo uint64) { return be.Uint64(h[8:16]), be.Uint64(h[16:24]) }

// Dst returns the two halves of the destination address in host order.
func (h IPv6) Dst() (hi, lo uint64) { return be.Uint64(h[24:32]), be.Uint64(h[32:40]) }

// SetDst sets the destination address.
func (h IPv6) SetDst(hi, lo uint64) {
	be.PutUint64(h[24:32], hi)
	be.PutUint64(h[32:40], lo)
}

// IsExtension reports whether a protocol is an extension header that Transport skips.
func IsExtension(proto uint8) bool {
	return proto == ProtoHopByHop || proto == ProtoRouting || proto == ProtoFragment || proto == ProtoDestination
}

func extensionSize(proto uint8, h []byte) int {
	if proto == ProtoFragment || len(h) < 2 {
		return FragmentSize
	}
	return (int(h[1]) + 1) * 8
}

// HasSegmentsLeft reports whether a Routing header names a further destination.
// The transport checksum then covers that one, and not Dst (RFC 8200 section 8.1).
func (h IPv6) HasSegmentsLeft() bool {
	for proto, rest := h.NextHeader(), h[IPv6Size:]; IsExtension(proto); {
		size := extensionSize(proto, rest)
		switch {
		case len(rest) < size, proto == ProtoFragment && Fragment(rest).Offset() != 0:
			return false
		case proto == ProtoRouting && rest[3] != 0:
			return true
		}
		proto, rest = rest[0], rest[size:]
	}
	return false
}

// Fragment is an IPv6 Fragment header.
type Fragment []byte

// NextHeader returns the type of the first fragmented header.
func (h Fragment) NextHeader() uint8 { return h[0] }

// Offset returns the fragment's position in bytes.
func (h Fragment) Offset() int { return int(be.Uint16(h[2:]) &^ 7) }

// More reports whether other fragments follow.
func (h Fragment) More() bool { return h[3]&1 != 0 }

// ID returns the identification field.
func (h Fragment) ID() uint32 { return be.Uint32(h[4:]) }

// Put writes the header. The offset is in bytes, a multiple of 8.
func (h Fragment) Put(next uint8, offset int, more bool, id uint32) {
	word := uint64(next)<<56 | uint64(offset)<<32 | uint64(id)
	if more {
		word |= 1 << 32
	}
	be.PutUint64(h, word)
}
