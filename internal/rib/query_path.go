package rib

import (
	"cmp"
	"net/netip"
	"slices"

	"cairn/internal/fib"
)

// Member is one of the distinct actions of an answer.
type Member struct {
	fib.Action
	Share float64 // of the flows
	// NextHop is the neighbour that carries a rewritten packet, which the action
	// knows only by its MAC address.
	NextHop netip.Addr
}

// Members folds the copies that give a group its weights.
func (r *RIB) Members(answer Answer) (members []Member) {
	for _, a := range answer.Actions {
		i := slices.IndexFunc(members, func(m Member) bool { return m.Action == a })
		if i < 0 {
			i, members = len(members), append(members, Member{Action: a, NextHop: r.carrierOf(answer.Best, &a)})
		}
		members[i].Share++
	}
	for i := range members {
		members[i].Share /= float64(len(answer.Actions))
	}
	return members
}

func (r *RIB) carrierOf(route *Route, a *fib.Action) netip.Addr {
	if route == nil || route.Kind == fib.Forward || a.Flags&fib.Reroute != 0 {
		return netip.Addr{}
	}
	for _, hop := range route.Hops {
		if hop.Addr.As16() != a.Remote {
			continue
		}
		for _, key := range r.gateways(route, hop) {
			if r.links[key.link].Port == int(a.Port) && r.neighbors[key].mac == [6]byte(a.MACs[:]) {
				return key.addr
			}
		}
	}
	return netip.Addr{}
}

// gateways resolves one hop of a route again, and leaves no trace of it.
func (r *RIB) gateways(route *Route, hop Hop) (keys []neighborKey) {
	res := resolver{RIB: r, decision: new(decision), route: r.routes[string(route.appendKey(nil))]}
	defer r.unwatch(res.decision)
	var paths []path
	switch route.Kind {
	case fib.Forward:
		paths = res.hops(&Route{Source: route.Source, Hops: []Hop{hop}}, netip.Addr{})
	case fib.Tunnel:
		if route.Source == SourceAPT {
			paths = res.transit(hop.Addr)
		} else {
			paths = res.underlay(hop)
		}
	case fib.EAF:
		paths = res.toETR(hop)
	case fib.Translate, fib.Relocate:
		paths = res.to(hop.Addr, 0, 64, netip.Addr{})
	}
	for _, p := range paths {
		if p.kind == fib.Forward && r.links[p.link].Port != NoPort {
			keys = append(keys, neighborKey{p.link, p.gateway})
		}
	}
	return keys
}

// Neighbor is a host on a port's link.
type Neighbor struct {
	Link     int
	Addr     netip.Addr
	MAC      [6]byte
	Resolved bool // false for a gateway that has not answered
	Stale    bool
}

// Neighbors returns the known hosts and the awaited gateways, by address.
func (r *RIB) Neighbors() (list []Neighbor) {
	for key, n := range r.neighbors {
		list = append(list, Neighbor{key.link, key.addr, n.mac, true, n.stale})
	}
	for d := range r.waiting {
		if !d.usable() {
			continue
		}
		for _, hop := range d.best.Hops {
			for _, key := range r.gateways(&d.best.Route, hop) {
				if _, known := r.neighbors[key]; !known {
					list = append(list, Neighbor{Link: key.link, Addr: key.addr})
				}
			}
		}
	}
	slices.SortFunc(list, func(a, b Neighbor) int { return cmp.Or(a.Addr.Compare(b.Addr), a.Link-b.Link) })
	return slices.Compact(list)
}

// Peers returns the addresses that tunnel packets are taken from, in order.
func (r *RIB) Peers() []netip.Addr {
	addrs := make([]netip.Addr, 0, len(r.peers))
	for from := range r.peers {
		addrs = append(addrs, from.Addr())
	}
	slices.SortFunc(addrs, netip.Addr.Compare)
	return slices.Compact(addrs)
}

// SourceNames returns the name of every source, best first.
func SourceNames() []string { return slices.Clone(sourceNames[:]) }
