// Package netaddr has the conversions that net/netip lacks.
package netaddr

import (
	"net"
	"net/netip"
)

// Host is the prefix that holds one address alone.
func Host(addr netip.Addr) netip.Prefix { return netip.PrefixFrom(addr, addr.BitLen()) }

// IPNet is a prefix in the form that netlink takes.
func IPNet(p netip.Prefix) *net.IPNet {
	return &net.IPNet{IP: p.Addr().AsSlice(), Mask: net.CIDRMask(p.Bits(), p.Addr().BitLen())}
}
