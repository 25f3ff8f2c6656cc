package ila

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
)

// Type is the top three bits of a typed identifier (section 4.2).
type Type uint8

// The types. Six and seven are reserved.
const (
	Interface     Type = iota // an ordinary address, never translated
	LocallyUnique             // 60 bits of the operator's choice
	VirtualIPv4               // a VNID and an IPv4 address
	VirtualIPv6               // a VNID and the low 32 bits of an IPv6 address
	VirtualGroup              // a VNID, a scope and the low 28 bits of an IPv6 group
	NonLocal                  // 44 bits that stand for any IPv6 address, then 16 zeros
)

const (
	typeShift = 61
	// MaxVNID is the largest virtual network identifier.
	MaxVNID = 1<<28 - 1
	// InterfaceBits is the length of the prefix that holds a /64's interface identifiers.
	InterfaceBits = 67

	groupMask = 1<<28 - 1
)

var typeNames = [...]string{"interface", "locally-unique", "virtual-ipv4", "virtual-ipv6", "virtual-multicast", "non-local", "reserved", "reserved"}

func (t Type) String() string { return typeNames[t&7] }

// Virtual reports whether identifiers of the type have a VNID.
func (t Type) Virtual() bool { return t >= VirtualIPv4 && t <= VirtualGroup }

// TypeOf returns the type of an identifier, in SIR form or from the wire.
func TypeOf(id uint64) Type { return Type(id >> typeShift) }

// Make returns an identifier of a type with the low 60 bits of value.
func Make(t Type, value uint64) uint64 { return uint64(t)<<typeShift | Value(value) }

// Value returns an identifier without its type and C-bit.
func Value(id uint64) uint64 { return id & (CBit - 1) }

// VNID returns the virtual network of an identifier whose type is Virtual.
func VNID(id uint64) uint32 { return uint32(id>>32) & MaxVNID }

// MakeVirtual returns the identifier of a Virtual type with these low 32 bits.
func MakeVirtual(t Type, vnid, low uint32) uint64 { return Make(t, uint64(vnid)<<32|uint64(low)) }

// FromVirtual returns the identifier of a tenant's address. The caller knows that
// an IPv6 unicast address is in the tenant's /96. A group outside ff0X::/100 has none.
func FromVirtual(vnid uint32, addr netip.Addr) (uint64, bool) {
	hi, lo := Split(addr)
	switch {
	case addr.Is4():
		return MakeVirtual(VirtualIPv4, vnid, uint32(lo)), true
	case hi>>56 != 0xff:
		return MakeVirtual(VirtualIPv6, vnid, uint32(lo)), true
	case hi&^(0xf<<48) != 0xff<<56 || lo > groupMask:
		return 0, false
	}
	return MakeVirtual(VirtualGroup, vnid, uint32(hi>>48&0xf)<<28|uint32(lo)), true
}

// ToVirtual returns the tenant's address behind an identifier in SIR form. Only
// VirtualIPv6 needs the tenant's /96. The result is invalid if there is none.
func ToVirtual(id uint64, tenant netip.Prefix) netip.Addr {
	switch t := TypeOf(id); {
	case t == VirtualIPv4:
		var b [4]byte
		binary.BigEndian.PutUint32(b[:], uint32(id))
		return netip.AddrFrom4(b)
	case t == VirtualIPv6 && tenant.IsValid():
		hi, lo := Split(tenant.Addr())
		return Join(hi, lo>>32<<32|uint64(uint32(id)))
	case t == VirtualGroup:
		return Join(0xff<<56|id>>28&0xf<<48, id&groupMask)
	}
	return netip.Addr{}
}

// CheckTyped is Check for a domain of typed identifiers.
func (c Checksum) CheckTyped(id uint64) error {
	switch t := TypeOf(id); {
	case t == Interface:
		return errors.New("type 0 is an interface identifier, which is routed and never mapped; start the address's fifth group with 2 for a locally unique one")
	case t > NonLocal:
		return fmt.Errorf("identifier type %d is reserved; start the address's fifth group with 2 for a locally unique one", t)
	case id&CBit != 0:
		return errors.New("a typed SIR address has no C-bit (0x1000 in its fifth group); clear it")
	case t == NonLocal && uint16(id) != 0:
		return errors.New("the last group of a non-local identifier is kept for the checksum adjustment; make it 0")
	case t == NonLocal:
		return nil
	}
	return c.Check(id)
}

// Sum folds the halves of an address into a ones' complement sum.
func Sum(hi, lo uint64) uint16 { return Delta(hi, ^lo) }

// Between is Delta for whole addresses.
func Between(from, to netip.Addr) uint16 {
	return Delta(uint64(Sum(Split(from))), uint64(Sum(Split(to))))
}
