package rib

import (
	"net/netip"

	"cairn/internal/fib"
)

// Reach says whether a tunnel's far end can be reached, and by which neighbour
// on the first of its paths. That is zero if its packets are looked up again.
func (r *RIB) Reach(to netip.AddrPort) (by Neighbor, routed bool) {
	res := resolver{RIB: r, decision: new(decision)}
	defer r.unwatch(res.decision)
	paths := res.underlay(Hop{Addr: to.Addr(), Port: to.Port()})
	if len(paths) > 0 && paths[0].kind == fib.Forward {
		n, known := r.neighbors[neighborKey{paths[0].link, paths[0].gateway}]
		by = Neighbor{paths[0].link, paths[0].gateway, n.mac, known, n.stale}
	}
	return by, len(paths) > 0
}
