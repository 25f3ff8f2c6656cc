package rib

import (
	"net/netip"

	"cairn/internal/fib"
	"cairn/internal/ila"
	"cairn/internal/netaddr"
	"cairn/internal/stats"
)

// Tenant is a virtual network with what it has on this node.
type Tenant struct {
	fib.Tenant                    // but for its Links and Systems, which follow from the rest
	Interfaces []int              // by index
	Homes      map[netip.Addr]int // the interface of each tenant system
	Groups     []netip.Addr       // that have listeners
}

// SetTenants replaces the virtual networks. It passes add their routes, which
// must replace the earlier ones before the next Commit. Call it again after a
// change of links.
func (r *RIB) SetTenants(tenants []Tenant, add func(netip.Prefix, Route)) {
	all := make([]fib.Tenant, len(tenants))
	for i := range tenants {
		given, t := &tenants[i], &all[i]
		*t = given.Tenant
		route := func(kind fib.Kind, hops ...Hop) Route {
			return Route{Source: SourceILA, Kind: kind, Domain: uint32(i), Hops: hops}
		}
		for _, index := range given.Interfaces {
			if link, ok := r.links[index]; ok && link.Port != NoPort {
				t.Links = append(t.Links, link.forward(netip.IPv6Unspecified(), [6]byte{}, true))
			}
		}
		t.Systems = make(map[uint64]uint8, len(given.Homes))
		for addr, index := range given.Homes {
			if link, ok := r.links[index]; ok && link.Port != NoPort {
				id, _ := ila.FromVirtual(t.VNID, addr)
				t.Systems[id] = uint8(link.Port)
				add(netaddr.Host(t.SIRForm(addr)), route(fib.Deliver, Hop{Addr: addr, Link: index}))
			}
		}
		if t.IPv6.IsValid() {
			add(t.IPv6, route(fib.Virtual))
		}
		// Only the sender's node copies a packet to a group's locators. Were
		// another to follow the mapping, listeners would hear it twice.
		add(t.Block(ila.VirtualGroup), Route{Source: SourceILA, Kind: fib.Reject, Reason: stats.DropNoListener})
		for _, group := range given.Groups {
			add(netaddr.Host(t.SIRForm(group)), route(fib.Listen))
		}
	}
	r.fib.SetTenants(fib.NewTenants(all))
}

// delivery resolves a tenant system as a neighbour on its own link, since its
// address means something else on others.
func (r *RIB) delivery(d *decision, route *Route) []fib.Action {
	hop := route.Hops[0]
	if link := r.links[hop.Link]; !link.Up || link.Port == NoPort {
		return nil
	}
	a := r.follow(d, path{kind: fib.Forward, link: hop.Link, gateway: hop.Addr})
	a.Kind, a.Ref = fib.Deliver, route.Domain
	return []fib.Action{a}
}
