package rib

import (
	"net/netip"
	"slices"

	"cairn/internal/netaddr"
)

// watchers are the decisions that resolve through one address. Each knows its
// position, so that leaving is cheap even when all Clients share a gateway.
type watchers struct {
	addr      netip.Addr
	decisions []*decision
}

// watch is a decision's entry in some watchers.
type watch struct {
	list     *watchers
	position int
}

func (d *decision) watchOn(list *watchers) int {
	return slices.IndexFunc(d.watches, func(w watch) bool { return w.list == list })
}

// watch has d evaluated again when the route to addr, or its MAC address, changes.
func (r *RIB) watch(d *decision, addr netip.Addr) {
	list, ok := r.watchers.Get(netaddr.Host(addr))
	if !ok {
		list = &watchers{addr: addr}
		r.watchers.Insert(netaddr.Host(addr), list)
	}
	if d.watchOn(list) < 0 {
		d.watches = append(d.watches, watch{list, len(list.decisions)})
		list.decisions = append(list.decisions, d)
	}
}

func (r *RIB) unwatch(d *decision) {
	for _, w := range d.watches {
		list := w.list
		last := list.decisions[len(list.decisions)-1]
		list.decisions[w.position] = last
		last.watches[last.watchOn(list)].position = w.position
		list.decisions = slices.Delete(list.decisions, len(list.decisions)-1, len(list.decisions))
		if len(list.decisions) == 0 {
			r.watchers.Delete(netaddr.Host(list.addr))
		}
	}
	d.watches = d.watches[:0]
	delete(r.waiting, d)
}

func (r *RIB) touch(d *decision) {
	if !d.dirty {
		d.dirty = true
		r.dirty = append(r.dirty, d)
	}
}

func (r *RIB) touchAll() {
	for _, d := range r.decisions {
		if d != nil {
			r.touch(d)
		}
	}
}

// touchPrefix marks the decisions that resolve through an address in prefix.
func (r *RIB) touchPrefix(prefix netip.Prefix) {
	if !r.watchers.OverlapsPrefix(prefix) {
		return
	}
	for _, list := range r.watchers.Subnets(prefix) {
		for _, d := range list.decisions {
			r.touch(d)
		}
	}
}
