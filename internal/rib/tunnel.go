package rib

import (
	"cmp"
	"net/netip"
	"slices"

	"cairn/internal/fib"
	"cairn/internal/header"
	"cairn/internal/netaddr"
)

// Overlay says how this node tunnels.
type Overlay struct {
	Locators []netip.Addr // the first of each family is the outer source
	UDP      bool
	PathMTU  int // zero if nobody vouches for one
	// Spread varies the UDP source port by flow, on hops that name no port.
	Spread bool
	// Peers may send tunnel packets here, as may every hop that names no port.
	Peers []netip.Addr
}

// SetOverlay replaces the tunnel settings.
func (r *RIB) SetOverlay(o Overlay) {
	for _, addr := range o.Peers {
		r.countPeer(addr, +1)
	}
	for _, addr := range r.overlay.Peers {
		r.countPeer(addr, -1)
	}
	o.Locators, o.Peers = slices.Clone(o.Locators), slices.Clone(o.Peers)
	r.overlay = o
	r.touchAll()
}

// Underlay overrides how tunnels reach one far end. Each field may be zero.
type Underlay struct {
	Source  netip.Addr
	Link    int        // in place of a lookup of the far end
	Gateway netip.Addr // on Link; invalid if the far end itself is there
	// PathMTU is an outer size that probes have shown to cross whole.
	PathMTU int
	// Silent marks a far end that does not answer. A route uses it only if all its
	// hops are so.
	Silent bool
}

// answering returns the hops that are not Silent, or else all of them.
func (r *RIB) answering(hops []Hop) []Hop {
	silent := func(hop Hop) bool { return r.underlays[hop.endpoint()].Silent }
	if !slices.ContainsFunc(hops, silent) || !slices.ContainsFunc(hops, func(hop Hop) bool { return !silent(hop) }) {
		return hops
	}
	return slices.DeleteFunc(slices.Clone(hops), silent)
}

// SetUnderlay replaces the override for a far end; the zero Underlay is none.
func (r *RIB) SetUnderlay(to netip.AddrPort, u Underlay) {
	if r.Underlay(to) == u {
		return
	}
	if p, known := r.peers[to]; known {
		if p.probed = 0; u == (Underlay{PathMTU: u.PathMTU}) {
			p.probed, u = uint16(u.PathMTU), Underlay{}
		}
		r.peers[to] = p
	}
	if u == (Underlay{}) {
		delete(r.underlays, to)
	} else {
		r.underlays[to] = u
	}
	r.touchPrefix(netaddr.Host(to.Addr()))
}

// Underlay returns the override for a far end.
func (r *RIB) Underlay(to netip.AddrPort) Underlay {
	if u, ok := r.underlays[to]; ok {
		return u
	}
	return Underlay{PathMTU: int(r.peers[to].probed)}
}

// source returns the outer source address for a far end, if there is one.
func (r *RIB) source(to netip.AddrPort) netip.Addr {
	if source := r.underlays[to].Source; source.IsValid() {
		return source
	}
	for _, locator := range r.overlay.Locators {
		if locator.Is4() == to.Addr().Is4() {
			return locator
		}
	}
	return netip.Addr{}
}

// underlay returns the paths to the far end of a tunnel.
func (r *resolver) underlay(hop Hop) []path {
	r.watch(r.decision, hop.Addr)
	switch u := r.underlays[hop.endpoint()]; {
	case !r.source(hop.endpoint()).IsValid():
		return nil
	case u.Link != 0:
		return divide(hop, r.carriers(r.hops(&Route{Hops: []Hop{{Addr: u.Gateway, Link: u.Link}}}, hop.Addr)))
	}
	return divide(hop, r.carriers(r.to(hop.Addr, 0, hop.Addr.BitLen(), hop.Addr)))
}

// tunnels returns an action for each underlay path to the far end.
func (r *resolver) tunnels(hop Hop) (members []member) {
	to := hop.endpoint()
	peer := r.peers[to].number
	if r.route.Inward {
		peer |= fib.Inward
	}
	for _, p := range r.underlay(hop) {
		a := r.carry(p)
		a.Ref, a.Flags = uint32(peer), a.Flags|r.route.Flags&fib.Notify
		a.SetTunnel(r.source(to), hop.Addr)
		if r.overlay.UDP {
			a.Flags, a.RemotePort = a.Flags|fib.UDP, to.Port()
			if r.overlay.Spread && hop.Port == 0 {
				a.Flags |= fib.Spread
			}
		}
		a.MTU, a.MaxMTU = r.overlay.sizes(int(a.MTU), r.Underlay(to).PathMTU, a.Overhead())
		members = append(members, member{a, p.share})
	}
	return members
}

// sizes gives the largest inner packet that is known to cross the underlay
// whole, and the largest that might (AERO 3.9).
func (o *Overlay) sizes(linkMTU, probed, overhead int) (sure, most uint16) {
	inner := func(outer int) uint16 { return uint16(max(min(outer, linkMTU)-overhead, 0)) }
	if o.PathMTU == 0 {
		return inner(cmp.Or(probed, header.MinMTU6)), inner(linkMTU)
	}
	return inner(o.PathMTU), inner(o.PathMTU)
}
