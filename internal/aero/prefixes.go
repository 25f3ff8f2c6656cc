package aero

import (
	"net/netip"

	"cairn/internal/aero/message"
)

// Prefixes are a Client's. Either may be invalid; IPv6 is at most 64 bits long.
type Prefixes struct{ IPv4, IPv6 netip.Prefix }

// PrefixesOf takes the last prefix of each family.
func PrefixesOf(list ...netip.Prefix) (p Prefixes) {
	for _, prefix := range list {
		if prefix.Addr().Is4() {
			p.IPv4 = prefix
		} else {
			p.IPv6 = prefix
		}
	}
	return p
}

// List returns the valid prefixes, IPv4 first.
func (p Prefixes) List() []netip.Prefix {
	list := make([]netip.Prefix, 0, 2)
	for _, prefix := range [...]netip.Prefix{p.IPv4, p.IPv6} {
		if prefix.IsValid() {
			list = append(list, prefix)
		}
	}
	return list
}

// like returns the prefix of addr's family.
func (p Prefixes) like(addr netip.Addr) netip.Prefix {
	if addr.Is4() {
		return p.IPv4
	}
	return p.IPv6
}

// address returns the Client's AERO address, from IPv6 if it can, or :: if it has no prefix.
func (p Prefixes) address() netip.Addr {
	if list := p.List(); len(list) > 0 {
		return message.Address(list[len(list)-1])
	}
	return netip.IPv6Unspecified()
}

// holding returns the prefix that an AERO address lies in, if it is one of these.
func (p Prefixes) holding(aero netip.Addr) (netip.Prefix, bool) {
	addr, ok := message.Embedded(aero)
	return p.like(addr), ok && p.like(addr).Contains(addr)
}

// packedPrefixes is Prefixes in a quarter of the room.
type packedPrefixes struct {
	v6           [8]byte
	v4           [4]byte
	bits6, bits4 int8 // -1 for none
}

func (p Prefixes) pack() packedPrefixes {
	v6, v4 := p.IPv6.Addr().As16(), p.IPv4.Addr().As16()
	return packedPrefixes{[8]byte(v6[:]), [4]byte(v4[12:]), int8(p.IPv6.Bits()), int8(p.IPv4.Bits())}
}

func (k packedPrefixes) unpack() (p Prefixes) {
	if k.bits4 >= 0 {
		p.IPv4 = netip.PrefixFrom(netip.AddrFrom4(k.v4), int(k.bits4))
	}
	if k.bits6 >= 0 {
		var addr [16]byte
		copy(addr[:], k.v6[:])
		p.IPv6 = netip.PrefixFrom(netip.AddrFrom16(addr), int(k.bits6))
	}
	return p
}

// within reports whether one of the virtual prefixes holds the whole of prefix.
func within(vps []netip.Prefix, prefix netip.Prefix) bool {
	for _, vp := range vps {
		if vp.Bits() <= prefix.Bits() && vp.Contains(prefix.Addr()) {
			return true
		}
	}
	return false
}

var defaults = Prefixes{netip.PrefixFrom(netip.IPv4Unspecified(), 0), netip.PrefixFrom(netip.IPv6Unspecified(), 0)}
