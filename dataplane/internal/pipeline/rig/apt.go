package rig

import (
	"net/netip"

	"cairn/internal/fib"
	"cairn/internal/netaddr"
	"cairn/internal/rib"
)

// Anycast is the host on Far that stands for APT's default mappers.
const Anycast = 100

// APT makes the router a default mapper, or a tunnel router with the user network
// Outside. Either way Core leads to transit space, and Narrow across a border.
func (n *Network) APT(mapper bool) {
	a := rib.APT{Mapper: mapper}
	for _, f := range Families {
		a.Addresses, a.Anycast = append(a.Addresses, f.Addr(Core, Router)), append(a.Anycast, f.Addr(Far, Anycast))
		if mapper {
			n.Set(netaddr.Host(f.Addr(Far, Anycast)), rib.Route{Source: rib.SourceLocal, Kind: fib.Local, Flags: fib.IPinIP})
		} else {
			a.Users = append(a.Users, netip.PrefixFrom(f.Addr(Outside, 0), f.Pick(24, 48)))
		}
	}
	n.ports[WAN].User, n.ports[Narrow].Border = !mapper, true
	n.must(n.RIB.SetLinks(n.links, n.ports))
	n.must(n.RIB.SetAPT(a))
}

// Map adds an APT mapping.
func (n *Network) Map(prefix netip.Prefix, etrs ...netip.Addr) {
	n.must(n.RIB.SetMapping(prefix, etrs...))
}

// SetUp raises or lowers a port's link.
func (n *Network) SetUp(port int, up bool) {
	link := n.links[port+1]
	link.Up = up
	n.links[port+1] = link
	n.must(n.RIB.SetLinks(n.links, n.ports))
}
