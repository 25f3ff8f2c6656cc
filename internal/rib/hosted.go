package rib

import (
	"iter"
	"net/netip"
	"slices"

	"cairn/internal/fib"
	"cairn/internal/netaddr"
)

// hosted follows the /128 routes inside some SIR prefixes, whichever source
// gives them: they are what makes an identifier local.
type hosted struct {
	within     []netip.Prefix
	byDecision map[*decision]map[netip.Addr]struct{}
	changed    map[netip.Addr]struct{}
}

// FollowHosted sets the SIR prefixes that TakeHosted speaks of. It will then
// report every address in the old ones and the new that has a route.
func (r *RIB) FollowHosted(sirs []netip.Prefix) {
	h := &r.hosted
	for d := range h.byDecision {
		h.touch(d)
	}
	h.within, h.byDecision = sirs, map[*decision]map[netip.Addr]struct{}{}
	for _, sir := range sirs {
		for _, table := range [...]fib.Routes{r.fib.Routes, r.parked} {
			for prefix, index := range table.From(sir) {
				if !sir.Contains(prefix.Addr()) {
					break
				}
				h.move(prefix, nil, r.decisions[index])
			}
		}
	}
}

// TakeHosted yields each address whose /128 route may have changed since the
// last call, and whether workers now deliver to it. Call it after Commit.
func (r *RIB) TakeHosted() iter.Seq2[netip.Addr, bool] {
	changed := r.hosted.changed
	r.hosted.changed = nil
	return func(yield func(netip.Addr, bool) bool) {
		for addr := range changed {
			d := r.find(place{prefix: netaddr.Host(addr)})
			if _, followed := r.hosted.byDecision[d][addr]; !yield(addr, followed && r.delivers(d)) {
				return
			}
		}
	}
}

func (r *RIB) delivers(d *decision) bool {
	a := r.fib.Action(d.index)
	if a.Kind == fib.Group { // its members all reject, or none does
		a = r.fib.Action(a.Ref)
	}
	return d.usable() && a.Kind != fib.Reject
}

func (h *hosted) move(prefix netip.Prefix, from, to *decision) {
	addr := prefix.Addr()
	if prefix.Bits() != 128 || !slices.ContainsFunc(h.within, func(sir netip.Prefix) bool { return sir.Contains(addr) }) {
		return
	}
	if delete(h.byDecision[from], addr); len(h.byDecision[from]) == 0 {
		delete(h.byDecision, from)
	}
	if to != nil {
		if h.byDecision[to] == nil {
			h.byDecision[to] = map[netip.Addr]struct{}{}
		}
		h.byDecision[to][addr] = struct{}{}
	}
	h.mark(addr)
}

func (h *hosted) touch(d *decision) {
	for addr := range h.byDecision[d] {
		h.mark(addr)
	}
}

func (h *hosted) mark(addr netip.Addr) {
	if h.changed == nil {
		h.changed = map[netip.Addr]struct{}{}
	}
	h.changed[addr] = struct{}{}
}
