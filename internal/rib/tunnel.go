package rib

import (
	"net/netip"
	"slices"

	"cairn/internal/fib"
	"cairn/internal/header"
	"cairn/lpm"
)

// Overlay says how this node tunnels.
type Overlay struct {
	Locators []netip.Addr // the first of each family is the outer source
	UDP      bool
	PathMTU  int // zero if nobody vouches for one
	// Peers may send tunnel packets here, as may the far end of every Tunnel route.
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

// peer is an entry of AERO's neighbour cache.
type peer struct {
	number fib.Peer
	users  int
}

func (r *RIB) countPeers(route *sharedRoute, change int) {
	if route.Kind == fib.Tunnel {
		for _, hop := range route.Hops {
			r.countPeer(hop.Addr, change)
		}
	}
}

func (r *RIB) countPeer(addr netip.Addr, change int) {
	p, known := r.peers[addr]
	if !known {
		r.lastPeer = r.lastPeer%lpm.MaxValue + 1
		p.number = r.lastPeer
		// With the table full the peer stays unknown, and its packets are counted so.
		_ = r.fib.Exact.Insert(fib.PeerKey(addr), uint32(p.number))
	}
	if p.users += change; p.users > 0 {
		r.peers[addr] = p
		return
	}
	delete(r.peers, addr)
	r.fib.Exact.Delete(fib.PeerKey(addr))
}

// source returns the outer source address for a far end, if there is one.
func (o *Overlay) source(remote netip.Addr) netip.Addr {
	for _, locator := range o.Locators {
		if locator.Is4() == remote.Is4() {
			return locator
		}
	}
	return netip.Addr{}
}

// underlay returns the paths to the far end of a tunnel.
func (r *resolver) underlay(hop Hop) []path {
	if !r.overlay.source(hop.Addr).IsValid() {
		return nil
	}
	return divide(hop, r.carriers(r.to(hop.Addr, 0, hop.Addr.BitLen(), hop.Addr)))
}

// tunnels returns an action for each underlay path to the far end.
func (r *resolver) tunnels(hop Hop) (members []member) {
	for _, p := range r.underlay(hop) {
		a := r.carry(p)
		a.Kind, a.Ref = fib.Tunnel, uint32(r.peers[hop.Addr].number)
		a.Source, a.Remote = r.overlay.source(hop.Addr).As16(), hop.Addr.As16()
		if hop.Addr.Is6() {
			a.Flags |= fib.Outer6
		} else {
			a.Delta = header.Sum(a.Source[12:], header.Sum(a.Remote[12:], 0))
		}
		if r.overlay.UDP {
			a.Flags, a.RemotePort = a.Flags|fib.UDP, header.AEROPort
		}
		a.MTU, a.MaxMTU = r.overlay.sizes(int(a.MTU), a.Overhead())
		members = append(members, member{a, p.share})
	}
	return members
}

// sizes gives the largest inner packet that is known to cross the underlay
// whole, and the largest that might (AERO 3.9).
func (o *Overlay) sizes(linkMTU, overhead int) (sure, most uint16) {
	inner := func(outer int) uint16 { return uint16(max(min(outer, linkMTU)-overhead, 0)) }
	if o.PathMTU == 0 {
		return inner(header.MinMTU6), inner(linkMTU)
	}
	return inner(o.PathMTU), inner(o.PathMTU)
}
