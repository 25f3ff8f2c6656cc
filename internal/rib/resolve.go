package rib

import (
	"net/netip"
	"slices"

	"cairn/internal/fib"
	"cairn/internal/stats"
)

const (
	maxDepth = 8 // of next hops that resolve through other routes
	// maxSteps bounds the lookups made and prefixes met for one route, or a
	// neighbour could announce a tangle of next hops that takes years to explore.
	maxSteps = 4096
)

// path is a resolved way to an address. Its kind is Forward for a neighbour,
// Connected where the destination itself is on the link, Reject, or any other
// if only the pipeline can take it further.
type path struct {
	kind    fib.Kind
	reason  stats.Drop
	link    int
	gateway netip.Addr
	share   float64 // of the flows, relative to the paths beside it
}

// resolver follows the next hops of one route. It reads what the sources offer
// and never what another decision made of that, so the outcome does not depend
// on the order of events, and routes that lean on each other cannot oscillate.
type resolver struct {
	*RIB
	decision *decision
	route    *sharedRoute // which never resolves through itself
	seeking  []netip.Addr // nor does an address
	steps    int
}

// divide splits a hop's weight among the paths that it resolves to.
func divide(hop Hop, paths []path) []path {
	var total float64
	for _, p := range paths {
		total += p.share
	}
	for i := range paths {
		paths[i].share *= float64(max(hop.Weight, 1)) / total
	}
	return paths
}

// hops resolves a Forward route. target is the address being sought, if the
// route is used to reach another route's next hop.
func (r *resolver) hops(route *Route, target netip.Addr) (paths []path) {
	for _, hop := range route.Hops {
		found := []path{{kind: fib.Forward, link: hop.Link, gateway: hop.Addr, share: 1}}
		switch {
		case hop.Link == 0:
			found = r.toGateway(hop.Addr, route.Source)
		case !r.links[hop.Link].Up, r.links[hop.Link].Tenant:
			continue
		case !hop.Addr.IsValid() && target.IsValid():
			found[0].gateway = target
		case !hop.Addr.IsValid():
			found[0].kind = fib.Connected
		}
		paths = append(paths, divide(hop, found)...)
	}
	return paths
}

// toGateway prefers the gateway's own subnet to any longer route. A static
// route never falls back on the default route: with its gateway's link gone,
// it should give way.
func (r *resolver) toGateway(gateway netip.Addr, source Source) []path {
	onLink := false
	for _, e := range r.covering(gateway) {
		switch o := &e.decision.offers; {
		case o[SourceLocal] != nil:
			return nil
		case o[SourceConnected] != nil:
			if paths := r.hops(&o[SourceConnected].Route, gateway); len(paths) > 0 {
				return paths
			}
			onLink = true
		}
	}
	if onLink {
		return nil
	}
	shortest := 1
	if source == SourceBGP {
		shortest = 0
	}
	return slices.DeleteFunc(r.to(gateway, shortest, gateway.BitLen(), gateway), func(p path) bool {
		return p.kind != fib.Forward && p.kind != fib.Reject
	})
}

// to resolves an address through the longest usable prefix with a length from
// shortest to longest.
func (r *resolver) to(addr netip.Addr, shortest, longest int, target netip.Addr) []path {
	if len(r.seeking) == maxDepth || slices.Contains(r.seeking, addr) {
		return nil
	}
	r.seeking = append(r.seeking, addr)
	defer func() { r.seeking = r.seeking[:len(r.seeking)-1] }()
	for _, e := range r.covering(addr) {
		if e.prefix.Bits() < shortest || e.prefix.Bits() > longest {
			continue
		}
		for _, route := range e.decision.offers {
			if route == nil || route == r.route {
				continue
			}
			if paths := r.through(&route.Route, target); len(paths) > 0 {
				return paths
			}
		}
	}
	return nil
}

// through returns the paths that a route gives to target.
func (r *resolver) through(route *Route, target netip.Addr) []path {
	switch {
	case route.Kind == fib.Forward:
		return r.hops(route, target)
	case route.Inward, route.Kind == fib.EAF, route.Kind == fib.Tunnel && !slices.ContainsFunc(route.Hops, func(hop Hop) bool { return len(r.underlay(hop)) > 0 }):
		return nil
	}
	return []path{{kind: route.Kind, reason: route.Reason, share: 1}}
}

// covering returns the prefixes that hold addr, parked or not, longest first,
// and watches for changes to them. It is small enough to inline, which keeps the
// list off the heap, where it would leave holes among a Server's Clients.
func (r *resolver) covering(addr netip.Addr) []entry {
	return r.appendCovering(make([]entry, 0, 4), addr)
}

func (r *resolver) appendCovering(found []entry, addr netip.Addr) []entry {
	if r.steps++; r.steps > maxSteps || !addr.IsValid() {
		return nil
	}
	r.watch(r.decision, addr)
	for _, table := range [...]fib.Routes{r.fib.Routes, r.parked} {
		for prefix, index := range table.Covering(addr) {
			found = append(found, entry{place: place{prefix: prefix}, decision: r.decisions[index]})
		}
	}
	r.steps += len(found)
	slices.SortFunc(found, func(a, b entry) int { return b.prefix.Bits() - a.prefix.Bits() })
	return found
}
