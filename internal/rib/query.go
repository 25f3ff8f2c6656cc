package rib

import (
	"net/netip"
	"slices"

	"cairn/internal/fib"
	"cairn/internal/netaddr"
)

// Answer is what the workers do with a destination, and why.
type Answer struct {
	Prefix  netip.Prefix // invalid if nothing matches
	Best    *Route       // nil if no route can be used
	Others  []*Route     // the other routes for Prefix, best first
	Actions []fib.Action // one, or the members of a group
}

// Lookup answers from the published tables. Call it with nothing uncommitted.
func (r *RIB) Lookup(addr netip.Addr) Answer {
	tables := r.Tables().Load()
	answer := Answer{Actions: slices.Clone(tables.Members(tables.Lookup(addr)))}
	for prefix, index := range r.fib.Routes.Covering(addr) {
		d := r.decisions[index]
		if d.usable() && d.best.Kind == fib.Domain {
			if mapped := r.find(identifierPlace(d.best.Domain, addr)); mapped != nil {
				prefix, d = netaddr.Host(addr), mapped
			}
		}
		answer.Prefix = prefix
		answer.Best, answer.Others = d.explain()
		break
	}
	return answer
}

func (d *decision) explain() (best *Route, others []*Route) {
	for _, route := range d.offers {
		switch route {
		case nil:
		case d.best:
			best = &route.Route
		default:
			others = append(others, &route.Route)
		}
	}
	return best, others
}

// Candidates returns every offer that covers addr, usable or not, from the
// longest prefix to the shortest. An identifier comes just before its domain.
func (r *RIB) Candidates(addr netip.Addr) (offers []Offer) {
	var covering []entry
	for _, table := range [...]fib.Routes{r.fib.Routes, r.parked} {
		for prefix, index := range table.Covering(addr) {
			covering = append(covering, entry{place: place{prefix: prefix}, decision: r.decisions[index]})
		}
	}
	slices.SortFunc(covering, func(a, b entry) int { return b.prefix.Bits() - a.prefix.Bits() })
	for _, e := range covering {
		if d := e.decision; d.usable() && d.best.Kind == fib.Domain {
			offers = r.find(identifierPlace(d.best.Domain, addr)).appendOffers(offers, netaddr.Host(addr))
		}
		offers = e.decision.appendOffers(offers, e.prefix)
	}
	return offers
}

// Counts are the sizes of the tables.
type Counts struct {
	IPv4, IPv6 int // prefixes with a plain route
	Overlay    int // end-user prefixes
	ILA        int // identifiers
	EAF        int // prefixes mapped to an ETR
	APT        int // mappings, negative ones too
	Parked     int // prefixes with no usable route
	Bytes      int // of table memory
}

// Count returns the sizes of the tables.
func (r *RIB) Count() Counts {
	c := Counts{Parked: r.parked.Len(), Bytes: r.fib.Routes.Bytes() + r.fib.Exact.Bytes() + r.parked.Bytes()}
	if r.apt != nil {
		c.APT, c.Bytes = r.fib.Mappings.Len(), c.Bytes+r.fib.Mappings.Bytes()+r.fib.Users.Bytes()
	}
	for _, d := range r.decisions {
		if d == nil {
			continue
		}
		var plain, tunnel, eaf bool
		for _, route := range d.offers {
			if route != nil && route.Source != SourceVP {
				plain = plain || route.Kind == fib.Forward || route.Kind == fib.Reject
				tunnel = tunnel || route.Kind == fib.Tunnel
				eaf = eaf || route.Kind == fib.EAF
			}
		}
		if plain {
			c.IPv4 += int(d.users[ipv4])
			c.IPv6 += int(d.users[ipv6])
		}
		if tunnel {
			c.Overlay += int(d.users[ipv4] + d.users[ipv6])
		}
		if eaf {
			c.EAF += int(d.users[ipv4])
		}
		c.ILA += int(d.users[identifiers])
	}
	return c
}
