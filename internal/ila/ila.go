// Package ila is the address arithmetic of Identifier-Locator Addressing
// (draft-herbert-intarea-ila-01, section 5.4.1). An address is a pair of
// 64-bit halves: a SIR prefix or locator, then an identifier.
package ila

import (
	"encoding/binary"
	"net/netip"
)

// CBit marks an identifier whose low 16 bits carry a checksum adjustment.
const CBit = 1 << 60

// cBitWord is what the C-bit adds to a ones' complement sum.
const cBitWord = CBit >> 48

// Split returns the halves of an IPv6 address, or of an IPv4 one mapped into IPv6.
func Split(addr netip.Addr) (prefix, id uint64) {
	// As16 would copy its result whole just after storing the halves, which stalls.
	switch b := addr.AsSlice(); len(b) {
	case 16:
		return binary.BigEndian.Uint64(b), binary.BigEndian.Uint64(b[8:])
	case 4:
		return 0, 0xffff<<32 | uint64(binary.BigEndian.Uint32(b))
	}
	return 0, 0
}

// Join is the inverse of Split.
func Join(prefix, id uint64) netip.Addr {
	var b [16]byte
	binary.BigEndian.PutUint64(b[:8], prefix)
	binary.BigEndian.PutUint64(b[8:], id)
	return netip.AddrFrom16(b)
}

// Delta returns what an Internet checksum's sum loses when the prefix from is
// replaced by to: from minus to in ones' complement, folded to 16 bits.
func Delta(from, to uint64) uint16 {
	sum := from>>32 + from&0xffffffff + ^to>>32 + ^to&0xffffffff
	sum = sum>>16 + sum&0xffff
	sum = sum>>16 + sum&0xffff
	return uint16(sum>>16 + sum&0xffff)
}

// ToWire returns the identifier to send behind a locator, given
// delta = Delta(sir, locator). The identifier must have passed Check.
func (c Checksum) ToWire(id uint64, delta uint16) uint64 {
	if c == NeutralMap {
		return adjust(id|CBit, uint32(delta)+(0xffff-cBitWord))
	}
	if c == NeutralMapAuto {
		return adjust(id, uint32(delta))
	}
	return id
}

// FromWire restores an identifier received behind a locator, given
// delta = Delta(locator, sir). Under NeutralMap a clear C-bit says that the
// sender made no adjustment, so there is none to undo.
func (c Checksum) FromWire(id uint64, delta uint16) uint64 {
	sum := uint32(delta)
	if c == NeutralMap && id&CBit != 0 {
		id &^= CBit
		sum += cBitWord
	} else if c != NeutralMapAuto {
		return id
	}
	return adjust(id, sum)
}

// adjust adds sum to the low 16 bits of id, in ones' complement.
func adjust(id uint64, sum uint32) uint64 {
	sum += uint32(uint16(id))
	sum = sum>>16 + sum&0xffff
	return id&^0xffff | uint64(uint16(sum+sum>>16))
}
