package header

import "net/netip"

// EAFFlag is bit 48 of an IPv4 header, in the flags and offset word. With it set,
// the top 30 bits of an ETR's address stand in for More Fragments, the offset
// and the checksum (draft-whittle-ivip-etr-addr-forw-00 section 6):
//
//	bits 48 to 63:  1, DF, address bits 0 to 13
//	bits 80 to 95:  address bits 14 to 29
const EAFFlag = 0x8000

// EAFMark returns what an ITR writes for an ETR: bits 48 to 63 without DF in
// the upper half, and bits 80 to 95 in the lower.
func EAFMark(etr uint32) uint32 { return EAFFlag<<16 | etr>>2 }

// IsEAF reports whether bit 48 is set.
func (h IPv4) IsEAF() bool { return h[6]&(EAFFlag>>8) != 0 }

// ETR returns the address in an EAF header, in host order.
func (h IPv4) ETR() uint32 { return uint32(h.Fragment())<<18 | uint32(be.Uint16(h[10:]))<<2 }

// ETRAddr returns ETR as an address.
func (h IPv4) ETRAddr() netip.Addr {
	var etr [4]byte
	be.PutUint32(etr[:], h.ETR())
	return netip.AddrFrom4(etr)
}

// ToEAF writes an EAFMark into the header of a packet that is no fragment.
func (h IPv4) ToEAF(mark uint32) {
	h.SetFragment(h.Fragment() | uint16(mark>>16))
	be.PutUint16(h[10:], uint16(mark))
}

// FromEAF makes an EAF header an ordinary one again (section 7).
func (h IPv4) FromEAF() {
	h.SetFragment(h.Fragment() & DontFragment)
	h.Seal()
}

// EAFTransport is Transport for an EAF packet, which is never a fragment.
func (h IPv4) EAFTransport() Transport {
	return Transport{Offset: h.HeaderLength(), Proto: h.Protocol()}
}
