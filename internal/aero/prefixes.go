package aero

import (
	"net/netip"

	"cairn/internal/aero/message"
)

// Prefixes are a Client's. Either may be invalid; IPv6 is at most 64 bits long.
type Prefixes struct{ IPv4, IPv6 netip.Prefix }

func prefixesOf(list ...netip.Prefix) (p Prefixes) {
	for _, prefix := range list {
		if prefix.Addr().Is4() {
			p.IPv4 = prefix
		} else {
			p.IPv6 = prefix
		}
	}
	return p
}

// list returns the valid prefixes, IPv6 first.
func (p Prefixes) list() []netip.Prefix {
	list := make([]netip.Prefix, 0, 2)
	for _, prefix := range [...]netip.Prefix{p.IPv6, p.IPv4} {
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

// address returns the Client's AERO address, or :: if it has no prefix.
func (p Prefixes) address() netip.Addr {
	if list := p.list(); len(list) > 0 {
		return message.Address(list[0])
	}
	return netip.IPv6Unspecified()
}

// holding returns the prefix that an AERO address lies in, if it is one of these.
func (p Prefixes) holding(aero netip.Addr) (netip.Prefix, bool) {
	addr, ok := message.Embedded(aero)
	return p.like(addr), ok && p.like(addr).Contains(addr)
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
