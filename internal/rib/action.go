package rib

import (
	"math"
	"net/netip"
	"slices"

	"cairn/internal/fib"
	"cairn/internal/ila"
	"cairn/internal/stats"
)

// actionsFor resolves a route. It returns nothing if the route cannot be used.
func (r *RIB) actionsFor(d *decision, route *sharedRoute) []fib.Action {
	res := resolver{RIB: r, decision: d, route: route}
	var members []member
	switch route.Kind {
	case fib.Forward:
		for _, p := range res.hops(&route.Route, netip.Addr{}) {
			if !r.links[p.link].Underlay {
				members = append(members, member{r.follow(d, p), p.share})
			}
		}
	case fib.Tunnel:
		if route.Source == SourceAPT {
			return res.mapped()
		}
		for _, hop := range route.Hops {
			r.watch(d, hop.Addr) // a Silent one may answer again
		}
		for _, hop := range r.answering(route.Hops) {
			members = append(members, res.tunnels(hop)...)
		}
	case fib.Translate, fib.Relocate:
		for _, hop := range route.Hops {
			members = append(members, res.translations(r.domains[route.Domain], hop)...)
		}
	case fib.EAF:
		for _, hop := range route.Hops {
			members = append(members, res.ingresses(hop)...)
		}
	case fib.Deliver:
		return r.delivery(d, &route.Route)
	case fib.Restore:
		return []fib.Action{r.domains[route.Domain].restore(&route.Route)}
	case fib.Reassign:
		return []fib.Action{{Kind: fib.Reassign, Remote: route.Hops[0].Addr.As16(), Checksum: r.domains[route.Domain].checksum}}
	case fib.Substitute:
		return res.substitution(&route.Route)
	default:
		return []fib.Action{{Kind: route.Kind, Reason: route.Reason, Flags: route.Flags, Ref: route.Domain}}
	}
	return spread(working(members))
}

// follow returns the action that sends a packet, as it is, along a path.
func (r *RIB) follow(d *decision, p path) fib.Action {
	link := r.links[p.link]
	switch {
	case p.kind == fib.Reject:
		return fib.Action{Kind: fib.Reject, Reason: p.reason}
	case link.Port == NoPort:
		return fib.Action{Kind: fib.Reject, Reason: stats.DropNoPort}
	case p.kind == fib.Connected:
		return fib.Action{Kind: fib.Connected, Port: uint8(link.Port)}
	}
	r.watch(d, p.gateway)
	n, known := r.neighbors[neighborKey{p.link, p.gateway}]
	if !known || n.stale {
		r.waiting[d] = struct{}{}
		r.ask(neighborKey{p.link, p.gateway})
	}
	return link.forward(p.gateway, n.mac, known)
}

// carriers keeps the paths that a rewritten packet can take.
func (r *resolver) carriers(paths []path) []path {
	return slices.DeleteFunc(paths, func(p path) bool {
		switch p.kind {
		case fib.Forward:
			return r.links[p.link].Port == NoPort
		case fib.Connected, fib.Tunnel, fib.Domain:
			return false
		}
		return true
	})
}

// carry returns the start of an action that rewrites a packet and sends it
// along one of the carriers.
func (r *resolver) carry(p path) fib.Action {
	if p.kind == fib.Forward {
		return r.follow(r.decision, p)
	}
	return fib.Action{Flags: fib.Reroute, MTU: math.MaxUint16}
}

// translations returns an action for each path to a locator.
func (r *resolver) translations(d domain, hop Hop) (members []member) {
	const locatorBits = 64
	locator, _ := ila.Split(hop.Addr)
	for _, p := range divide(hop, r.carriers(r.to(hop.Addr, 0, locatorBits, netip.Addr{}))) {
		a := r.carry(p)
		a.Kind, a.Remote = r.route.Kind, hop.Addr.As16()
		a.Checksum, a.Delta = d.checksum, ila.Delta(d.sir, locator)
		members = append(members, member{a, p.share})
	}
	return members
}
