// Package tenants builds the reference network of draft-herbert-intarea-ila-01
// appendix A.3, or a part of it, in a lab:
//
//	                  internet
//	                     │
//	va1, o1 ── l1 ─┐  gateway  ┌─ l2 ── va2, va3
//	               ├─ underlay ┤
//	o2, o3, t2 ─ l3┘           └─ l4 ── va4, s1
//
// The gateway and l1 to l4 run Cairn with static mappings. All others are plain
// Linux, and the underlay routes nothing but locators and its own links.
package tenants

import (
	"encoding/binary"
	"fmt"
	"net/netip"
)

// The addresses that do not follow from a Resident.
const (
	SIR      = "2001:db8:5::/64"
	Internet = "2001:db8:1::2"
	// Subnet is the IPv4 subnet of both virtual networks, and Router is every
	// node's address in it.
	Subnet = "198.18.0.0/24"
	Router = "198.18.0.1"
)

// A Resident is a host behind a node: a tenant system, or else an object.
type Resident struct {
	Name string
	Node int // 1 to 4
	VNID int // of a tenant system
	// IPv6 and IPv4 are the addresses that it holds. Only tenant systems have both.
	IPv6, IPv4 string
	// Identifier is the SIR address that stands for a non-local address.
	Identifier string
}

// The residents of A.3, and T2 of A.14. The two virtual networks have the same
// IPv4 addresses, and VA2 and VA3 share a node as well.
var (
	VA1 = Resident{Name: "va1", Node: 1, VNID: 1, IPv6: "2001:db8:101::11", IPv4: "198.18.0.11"}
	VA2 = Resident{Name: "va2", Node: 2, VNID: 1, IPv6: "2001:db8:101::12", IPv4: "198.18.0.12"}
	VA3 = Resident{Name: "va3", Node: 2, VNID: 2, IPv6: "2001:db8:102::12", IPv4: "198.18.0.12"}
	VA4 = Resident{Name: "va4", Node: 4, VNID: 2, IPv6: "2001:db8:102::11", IPv4: "198.18.0.11"}
	O1  = Resident{Name: "o1", Node: 1, IPv6: "2001:db8:5:0:2000::101"}
	O2  = Resident{Name: "o2", Node: 3, IPv6: "2001:db8:5:0:2000::102"}
	O3  = Resident{Name: "o3", Node: 3, IPv6: "2001:db8:5:0:2000::103"}
	S1  = Resident{Name: "s1", Node: 4, IPv6: "2001:db8:5:0:2000::201"}
	T2  = Resident{Name: "t2", Node: 3, IPv6: "2001:db8:77::7", Identifier: "2001:db8:5:0:a000:0:7:0"}

	// Everyone is the whole reference network.
	Everyone = []Resident{VA1, VA2, VA3, VA4, O1, O2, O3, S1, T2}
)

// A Plan says who lives in a network, and what its tenants may do.
type Plan struct {
	Residents []Resident
	// Rules continues the [[ila.tenant]] table of a VNID on a node; the gateway
	// is node 0. Without it, tenants may talk only among themselves.
	Rules func(node, vnid int) string
	// Mappings gives the nodes of further SIR addresses.
	Mappings map[string][]int
}

// Locator is the locator of a node.
func Locator(node int) string { return fmt.Sprintf("2001:db8:a:%d::/64", node) }

// NodeName names a node's host, and the underlay's interface towards it.
func NodeName(node int) string {
	if node == 0 {
		return "gateway"
	}
	return fmt.Sprint("l", node)
}

// prefix is the text that the IPv6 addresses of a virtual network start with.
func prefix(vnid int) string { return fmt.Sprintf("2001:db8:%x::", 0x100+vnid) }

// SIRAddress is the SIR form of a virtual unicast address (4.2.3 and 4.2.4).
func SIRAddress(vnid int, virtual string) string {
	addr, kind := netip.MustParseAddr(virtual), 3
	if addr.Is4() {
		kind = 2
	}
	b, low := netip.MustParsePrefix(SIR).Addr().As16(), addr.As16()
	binary.BigEndian.PutUint32(b[8:], uint32(kind<<29|vnid))
	copy(b[12:], low[12:])
	return netip.AddrFrom16(b).String()
}

// identifiers lists the SIR addresses that map to the resident's node.
func (r Resident) identifiers() []string {
	switch {
	case r.VNID != 0:
		return []string{SIRAddress(r.VNID, r.IPv4), SIRAddress(r.VNID, r.IPv6)}
	case r.Identifier != "":
		return []string{r.Identifier}
	}
	return []string{r.IPv6}
}
