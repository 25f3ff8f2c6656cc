package header

import "net/netip"

// IP is a packet of either family, cut to its own length.
type IP []byte

// Is6 reports whether the packet is IPv6.
func (h IP) Is6() bool { return h[0]>>4 == 6 }

// TTL returns the time to live or hop limit.
func (h IP) TTL() uint8 {
	if h.Is6() {
		return h[7]
	}
	return h[8]
}

// DecrementTTL lowers a time to live or hop limit above zero.
func (h IP) DecrementTTL() {
	if h.Is6() {
		IPv6(h).DecrementHopLimit()
	} else {
		IPv4(h).DecrementTTL()
	}
}

// TrafficClass returns the DSCP and ECN bits.
func (h IP) TrafficClass() uint8 {
	if h.Is6() {
		return uint8(be.Uint16(h) >> 4)
	}
	return h[1]
}

// SetTrafficClass sets the DSCP and ECN bits, keeping the header valid.
func (h IP) SetTrafficClass(class uint8) {
	if h.Is6() {
		be.PutUint16(h, be.Uint16(h)&0xf00f|uint16(class)<<4)
		return
	}
	h[1] = class
	IPv4(h).Seal()
}

// Addresses returns the bytes of the source and then the destination address.
func (h IP) Addresses() []byte {
	if h.Is6() {
		return h[8:40]
	}
	return h[12:20]
}

// Src returns the source address.
func (h IP) Src() netip.Addr {
	if h.Is6() {
		return netip.AddrFrom16([16]byte(h[8:24]))
	}
	return netip.AddrFrom4([4]byte(h[12:16]))
}

// Dst returns the destination address.
func (h IP) Dst() netip.Addr {
	if h.Is6() {
		return netip.AddrFrom16([16]byte(h[24:40]))
	}
	return netip.AddrFrom4([4]byte(h[16:20]))
}

// SetSrc sets the source address, keeping the header valid. It leaves the
// transport checksum to the caller.
func (h IP) SetSrc(addr netip.Addr) {
	if h.Is6() {
		*(*[16]byte)(h[8:]) = addr.As16()
		return
	}
	*(*[4]byte)(h[12:]) = addr.As4()
	IPv4(h).Seal()
}

// Size returns the size of a header without options for the family of addr.
func Size(addr netip.Addr) int {
	if addr.Is4() {
		return IPv4Size
	}
	return IPv6Size
}

// Fields are the values of a new header. The addresses give its family.
type Fields struct {
	Src, Dst     netip.Addr
	Proto        uint8
	TTL          uint8
	TrafficClass uint8
	ID, Fragment uint16 // IPv4 only
}

// Put writes a header without options for a packet of len(h) bytes.
func (h IP) Put(f Fields) {
	if f.Dst.Is4() {
		be.PutUint32(h, 0x45<<24|uint32(f.TrafficClass)<<16|uint32(len(h)))
		be.PutUint32(h[4:], uint32(f.ID)<<16|uint32(f.Fragment))
		h[8], h[9] = f.TTL, f.Proto
		*(*[4]byte)(h[16:]) = f.Dst.As4()
	} else {
		be.PutUint32(h, 6<<28|uint32(f.TrafficClass)<<20)
		IPv6(h).SetPayloadLength(len(h) - IPv6Size)
		h[6], h[7] = f.Proto, f.TTL
		*(*[16]byte)(h[24:]) = f.Dst.As16()
	}
	h.SetSrc(f.Src)
}

// Transport locates the upper-layer header of a packet.
type Transport struct {
	Offset     int
	Proto      uint8
	Fragmented bool // the packet is one fragment of several
	Later      bool // and not the first, so that Offset leads to plain data
}

// Shows reports whether the packet holds n bytes of its upper-layer header.
func (t Transport) Shows(h IP, n int) bool { return !t.Later && t.Offset+n <= len(h) }

// Transport skips options and extension headers. A chain that runs past the
// packet's end gives ProtoNone.
func (h IP) Transport() Transport {
	if !h.Is6() {
		word := IPv4(h).Fragment()
		return Transport{
			Offset: IPv4(h).HeaderLength(), Proto: IPv4(h).Protocol(),
			Fragmented: word&(MoreFragments|OffsetMask) != 0, Later: word&OffsetMask != 0,
		}
	}
	t := Transport{Offset: IPv6Size, Proto: IPv6(h).NextHeader()}
	for !t.Later && IsExtension(t.Proto) {
		rest := h[t.Offset:]
		size := extensionSize(t.Proto, rest)
		if len(rest) < size {
			t.Proto = ProtoNone
			break
		}
		if t.Proto == ProtoFragment {
			// A fragment that is both first and last is a whole packet (RFC 6946).
			t.Later = Fragment(rest).Offset() != 0
			t.Fragmented = t.Fragmented || t.Later || Fragment(rest).More()
		}
		t.Offset, t.Proto = t.Offset+size, rest[0]
	}
	return t
}

// Cut returns the packet at the start of b without whatever follows it, or
// nil if b is too short for the header or for the length that it states.
func Cut(b []byte) IP {
	switch {
	case len(b) >= IPv4Size && b[0]>>4 == 4:
		if h := IPv4(b); IPv4Size <= h.HeaderLength() && h.HeaderLength() <= h.TotalLength() && h.TotalLength() <= len(b) {
			return b[:h.TotalLength()]
		}
	case len(b) >= IPv6Size && b[0]>>4 == 6:
		if size := IPv6Size + IPv6(b).PayloadLength(); size <= len(b) {
			return b[:size]
		}
	}
	return nil
}
