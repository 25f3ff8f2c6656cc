package rib

import (
	"net/netip"
	"slices"

	"cairn/internal/fib"
	"cairn/internal/netaddr"
)

// Routed reports whether a tunnel to an ETR can leave this node.
func (r *RIB) Routed(etr netip.Addr) bool {
	res := resolver{RIB: r, decision: new(decision)}
	defer r.unwatch(res.decision)
	return r.apt != nil && len(res.transit(etr)) > 0
}

// mappingOf returns the longest mapping that holds addr, if there is one.
func (r *RIB) mappingOf(addr netip.Addr) (netip.Prefix, *decision) {
	if r.apt != nil {
		for prefix, index := range r.fib.Mappings.Covering(addr) {
			return prefix, r.decisions[index]
		}
	}
	return netip.Prefix{}, nil
}

// LookupMapping is Lookup for a user's packet. It reports false if the routes
// decide. An address with no mapping is taken for transit space if a route other
// than the default holds it.
func (r *RIB) LookupMapping(addr netip.Addr) (Answer, bool) {
	prefix, d := r.mappingOf(addr)
	switch {
	case r.apt == nil, d != nil && d.offers[SourceAPT].Kind == fib.Native:
		return Answer{}, false
	case d != nil && (d.usable() || r.apt.Mapper):
	case r.apt.Mapper, d == nil && r.Lookup(addr).Prefix.Bits() > 0, r.Tables().Load().APT.Users.Lookup(addr) == fib.UserUp:
		return Answer{}, false
	default:
		d = r.apt.mappers[place{prefix: netaddr.Host(addr)}.family()]
	}
	answer := Answer{Prefix: prefix, Actions: slices.Clone(r.Tables().Load().Members(d.index))}
	answer.Best, answer.Others = d.explain()
	return answer, true
}

// listMappings is the step of a Listing over APT's table.
func (r *RIB) listMappings(l *Listing, limit int) (offers []Offer) {
	if !l.from.IsValid() {
		l.from = l.Within
	}
	for prefix, index := range r.fib.Mappings.From(l.from) {
		if !l.holds(prefix.Addr()) {
			break
		}
		if len(offers) == limit {
			l.from = prefix
			return offers
		}
		offers = r.decisions[index].appendOffers(offers, prefix)
	}
	l.from, l.pastMappings = netip.Prefix{}, true
	return offers
}
