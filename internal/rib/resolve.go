package rib

import (
	"net/netip"
	"slices"

	"cairn/internal/fib"
	"cairn/internal/stats"
)

const (
	maxDepth   = 8   // of next hops that resolve through other routes
	maxMembers = 256 // of a group
)

// path is a resolved way to an address. Its kind is Forward for a neighbour,
// Connected where the destination itself is on the link, Reject, or any other
// if only the pipeline can take it further.
type path struct {
	kind    fib.Kind
	reason  stats.Drop
	link    int
	gateway netip.Addr
	weight  int
}

// resolver follows the next hops of one decision.
type resolver struct {
	*RIB
	// through starts with the decision being resolved. A route never resolves
	// through itself.
	through []*decision
}

// hops resolves a Forward route. target is the address being sought, if the
// route is used to reach another route's next hop.
func (r resolver) hops(route *Route, target netip.Addr) (paths []path) {
	for _, hop := range route.Hops {
		found := []path{{kind: fib.Forward, link: hop.Link, gateway: hop.Addr}}
		switch {
		case hop.Link == 0:
			found = r.toGateway(hop.Addr, route.Source)
		case !r.links[hop.Link].Up:
			continue
		case !hop.Addr.IsValid() && target.IsValid():
			found[0].gateway = target
		case !hop.Addr.IsValid():
			found[0].kind = fib.Connected
		}
		for _, p := range found {
			p.weight = max(p.weight, 1) * max(hop.Weight, 1)
			paths = append(paths, p)
		}
	}
	return paths
}

// toGateway prefers the gateway's own subnet to any longer route. A static
// route never falls back on the default route: with its gateway's link gone,
// it should give way.
func (r resolver) toGateway(gateway netip.Addr, source Source) []path {
	r.watch(r.through[0], gateway)
	for _, table := range [...]fib.Routes{r.fib.Routes, r.parked} {
		for _, index := range table.Covering(gateway) {
			switch o := &r.decisions[index].offers; {
			case o[SourceLocal] != nil:
				return nil
			case o[SourceConnected] != nil:
				return r.hops(&o[SourceConnected].Route, gateway)
			}
		}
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
func (r resolver) to(addr netip.Addr, shortest, longest int, target netip.Addr) []path {
	r.watch(r.through[0], addr)
	if len(r.through) > maxDepth {
		return nil
	}
	for prefix, index := range r.fib.Routes.Covering(addr) {
		d := r.decisions[index]
		if prefix.Bits() < shortest || prefix.Bits() > longest || slices.Contains(r.through, d) {
			continue
		}
		deeper := resolver{r.RIB, append(slices.Clip(r.through), d)}
		for _, route := range d.offers {
			if route == nil {
				continue
			}
			if route.Kind != fib.Forward {
				return []path{{kind: route.Kind, reason: route.Reason}}
			}
			if paths := deeper.hops(&route.Route, target); len(paths) > 0 {
				return paths
			}
		}
	}
	return nil
}
