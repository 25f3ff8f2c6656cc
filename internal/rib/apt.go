package rib

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"cairn/internal/fib"
)

// APT is a node's part in draft-jen-apt-00. Its ports' parts are in fib.Port,
// and each address where tunnels end needs a Local route with fib.IPinIP.
type APT struct {
	Mapper    bool
	Addresses []netip.Addr   // its own; the first of each family is the outer source
	Anycast   []netip.Addr   // the default mappers', best first
	Users     []netip.Prefix // the user networks behind a tunnel router
}

// aptState is what the RIB keeps on a node with APT.
type aptState struct {
	APT
	// mappers are the tunnels to the anycast addresses that prefer IPv4 and IPv6.
	mappers [2]*decision
	// recheck says that a border link may have failed or come back.
	recheck bool
}

var errNoAPT = errors.New("APT is not configured: add an [apt] section")

// SetAPT turns APT on, or replaces its settings. The mappings stay.
func (r *RIB) SetAPT(a APT) error {
	a.Addresses, a.Anycast, a.Users = slices.Clone(a.Addresses), slices.Clone(a.Anycast), slices.Clone(a.Users)
	old := r.apt
	r.apt = &aptState{APT: a, recheck: true}
	node := fib.APTNode{Mapper: a.Mapper, Ends: a.Addresses}
	if a.Mapper {
		node.Ends = slices.Concat(a.Addresses, a.Anycast)
	} else {
		for f := range node.Mappers {
			r.apt.mappers[f] = r.toMappers(family(f))
			node.Mappers[f] = r.apt.mappers[f].index
		}
	}
	r.fib.SetAPT(node)
	r.touchAll()
	if old == nil {
		return r.checkBorderLinks()
	}
	for _, d := range old.mappers {
		r.releaseMapping(d)
	}
	for _, prefix := range old.Users {
		_ = r.fib.Users.Put(prefix, 0) // deleting cannot fail
	}
	return r.checkBorderLinks()
}

func (r *RIB) toMappers(preferred family) *decision {
	var first, rest []netip.Addr
	for _, addr := range r.apt.Anycast {
		if addr.Is4() == (preferred == ipv4) {
			first = append(first, addr)
		} else {
			rest = append(rest, addr)
		}
	}
	return r.holdMapping(fib.Tunnel, append(first, rest...))
}

// SetMapping tunnels a prefix to the first of some ETRs that has a route. A
// mapper uses the next such one for packets that the first has sent. If none has
// a route, a tunnel router turns to its mappers and a mapper refuses the packet.
func (r *RIB) SetMapping(prefix netip.Prefix, etrs ...netip.Addr) error {
	return r.putMapping(prefix, fib.Tunnel, etrs)
}

// SetNative makes a negative entry: the prefix follows the routes (section 8).
func (r *RIB) SetNative(prefix netip.Prefix) error { return r.putMapping(prefix, fib.Native, nil) }

// DeleteMapping undoes SetMapping or SetNative for exactly this prefix.
func (r *RIB) DeleteMapping(prefix netip.Prefix) {
	if prefix = prefix.Masked(); r.apt != nil && prefix.IsValid() {
		r.releaseMapping(r.decisions[r.fib.Mappings.Get(prefix)])
		_ = r.fib.Mappings.Put(prefix, 0) // deleting cannot fail
	}
}

func (r *RIB) putMapping(prefix netip.Prefix, kind fib.Kind, etrs []netip.Addr) error {
	if r.apt == nil {
		return errNoAPT
	}
	if prefix = prefix.Masked(); !prefix.IsValid() || slices.Contains(etrs, netip.Addr{}) {
		return fmt.Errorf("the mapping of %s to %s lacks a prefix or an address", prefix, etrs)
	}
	old, next := r.decisions[r.fib.Mappings.Get(prefix)], r.holdMapping(kind, etrs)
	if err := r.fib.Mappings.Put(prefix, next.index); err != nil {
		r.releaseMapping(next)
		return err
	}
	r.releaseMapping(old)
	return nil
}

// holdMapping returns the decision that all mappings to these ETRs share. Unlike
// a route, a mapping is never parked, since a shorter one is another network's.
func (r *RIB) holdMapping(kind fib.Kind, etrs []netip.Addr) *decision {
	route := Route{Source: SourceAPT, Kind: kind, Hops: make([]Hop, len(etrs))}
	for i, etr := range etrs {
		route.Hops[i].Addr = etr
	}
	d := r.decide(offers{SourceAPT: r.share(&route)})
	d.mappings++
	return d
}

// releaseMapping accepts nil.
func (r *RIB) releaseMapping(d *decision) {
	if d != nil {
		if d.mappings--; d.mappings == 0 {
			r.unused = append(r.unused, d)
		}
	}
}
