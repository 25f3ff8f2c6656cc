package rib

import (
	"net/netip"
	"slices"

	"cairn/internal/fib"
	"cairn/internal/ila"
	"cairn/internal/stats"
)

// member is an action with its share of a group's flows.
type member struct {
	fib.Action
	weight int
}

// actionsFor resolves a route. It returns nothing if the route cannot be used.
func (r *RIB) actionsFor(d *decision, route *sharedRoute) []fib.Action {
	res := resolver{r, []*decision{d}}
	var members []member
	switch route.Kind {
	case fib.Forward:
		for _, p := range res.hops(&route.Route, netip.Addr{}) {
			members = append(members, member{r.follow(d, p), p.weight})
		}
	case fib.Tunnel:
		for _, hop := range route.Hops {
			members = append(members, res.tunnels(hop)...)
		}
	case fib.Translate:
		for _, hop := range route.Hops {
			members = append(members, res.translations(r.domains[route.Domain], hop)...)
		}
	case fib.Restore:
		return []fib.Action{r.domains[route.Domain].restore(route.Hops[0].Addr)}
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
		r.resolve(p.link, p.gateway)
	}
	return link.forward(p.gateway, n.mac, known)
}

// carry returns the start of an action that rewrites a packet and sends it
// along a path, or false if the path leads nowhere.
func (r resolver) carry(p path) (fib.Action, bool) {
	switch p.kind {
	case fib.Forward:
		a := r.follow(r.through[0], p)
		return a, a.Kind == fib.Forward
	case fib.Connected, fib.Tunnel, fib.Domain:
		return fib.Action{Flags: fib.Reroute, MTU: 1<<16 - 1}, true
	}
	return fib.Action{}, false
}

func (r resolver) translations(d domain, hop Hop) (members []member) {
	const locatorBits = 64
	locator, _ := ila.Split(hop.Addr)
	for _, p := range r.to(hop.Addr, 0, locatorBits, netip.Addr{}) {
		if a, ok := r.carry(p); ok {
			a.Kind, a.Remote = fib.Translate, hop.Addr.As16()
			a.Checksum, a.Delta = d.checksum, ila.Delta(d.sir, locator)
			members = append(members, member{a, p.weight})
		}
	}
	return members
}

// working keeps the members that can send now, or failing that, soon.
func working(members []member) []member {
	health := func(m member) int {
		switch {
		case m.Kind == fib.Reject:
			return 0
		case m.Flags&fib.Unresolved != 0:
			return 1
		}
		return 2
	}
	best := 0
	for _, m := range members {
		best = max(best, health(m))
	}
	return slices.DeleteFunc(members, func(m member) bool { return health(m) < best })
}

// spread repeats each member by its weight, scaled down to fit a group.
func spread(members []member) (actions []fib.Action) {
	members = members[:min(len(members), maxMembers)]
	divisor, total := 0, 0
	for i := range members {
		members[i].weight = max(members[i].weight, 1)
		for w := members[i].weight; w != 0; {
			divisor, w = w, divisor%w
		}
		total += members[i].weight
	}
	for _, m := range members {
		copies := m.weight / divisor
		if total/divisor > maxMembers {
			copies = max(m.weight*maxMembers/total, 1)
		}
		for range copies {
			actions = append(actions, m.Action)
		}
	}
	return actions
}
