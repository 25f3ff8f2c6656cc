package rib

import (
	"net/netip"

	"cairn/internal/fib"
	"cairn/internal/header"
	"cairn/internal/netaddr"
)

// Origin says what a tunnel neighbour may send (AERO 3.8).
type Origin struct {
	Inward bool // see fib.Inward
	// AnyPort is for Relays and Servers, which may vary their source port.
	AnyPort bool
	// If either prefix is valid, every packet must come from one of the two.
	IPv4, IPv6 netip.Prefix
}

// peer is an entry of AERO's neighbour cache.
type peer struct {
	number   fib.Peer
	routes   int32 // that make it a neighbour without being told to
	accepted bool
	anyPort  bool
	// probed is an Underlay that says nothing but its PathMTU. Here it costs each
	// of a Server's Clients no memory.
	probed uint16
}

// endpoint returns the far end of a Tunnel route's hop.
func (hop Hop) endpoint() netip.AddrPort {
	if hop.Port == 0 {
		return netip.AddrPortFrom(hop.Addr, header.AEROPort)
	}
	return netip.AddrPortFrom(hop.Addr, hop.Port)
}

// Accept lets a neighbour's tunnel packets in. In plain IP its port is AERO's.
func (r *RIB) Accept(from netip.AddrPort, o Origin) error {
	p := r.peers[from]
	p.accepted = true
	return r.putPeer(from, p, o)
}

// Refuse undoes Accept.
func (r *RIB) Refuse(from netip.AddrPort) {
	if p := r.peers[from]; p.accepted {
		p.accepted = false
		r.revertPeer(from, p)
	}
}

func (r *RIB) countPeers(route *sharedRoute, change int32) {
	if route.Kind == fib.Tunnel && route.Source != SourceAPT {
		for _, hop := range route.Hops {
			if hop.Port == 0 {
				r.countPeer(hop.Addr, change)
			}
		}
	}
}

func (r *RIB) countPeer(addr netip.Addr, change int32) {
	from := Hop{Addr: addr}.endpoint()
	p := r.peers[from]
	p.routes += change
	if p.accepted || (p.number != 0 && p.routes > 0) {
		r.peers[from] = p
	} else {
		r.revertPeer(from, p)
	}
}

// revertPeer makes a neighbour what the routes alone make it.
func (r *RIB) revertPeer(from netip.AddrPort, p peer) {
	if p.routes > 0 {
		// With the table full the peer stays unknown, and its packets are counted so.
		_ = r.putPeer(from, p, Origin{AnyPort: true})
		return
	}
	delete(r.peers, from)
	r.fib.Free(p.number.Record(), 1)
	r.fib.Exact.Delete(fib.PeerKey(from))
	r.touchPrefix(netaddr.Host(from.Addr()))
	if r.morePeersAt[from.Addr()] == 0 {
		r.fib.Exact.Delete(fib.HostKey(from.Addr()))
		return
	}
	if r.morePeersAt[from.Addr()]--; r.morePeersAt[from.Addr()] == 0 {
		delete(r.morePeersAt, from.Addr())
	}
	if p.anyPort {
		_ = r.fib.Exact.Insert(fib.HostKey(from.Addr()), uint32(fib.SomePort)) // replacing a value cannot fail
	}
}

func (r *RIB) putPeer(from netip.AddrPort, p peer, o Origin) error {
	record, isNew := p.number.Record(), p.number == 0
	if isNew {
		record = r.fib.Allocate(1)
		if _, taken := r.fib.Exact.Get(fib.HostKey(from.Addr())); taken {
			r.morePeersAt[from.Addr()]++
		}
	}
	var flags fib.Peer
	if o.Inward {
		flags |= fib.Inward
	}
	if o.IPv4.IsValid() || o.IPv6.IsValid() {
		flags |= fib.Checked
	}
	was := p
	p.number, p.anyPort = fib.NewPeer(record, flags), o.AnyPort
	r.peers[from] = p
	r.fib.Set(record, fib.PeerRecord(from, o.IPv4, o.IPv6))
	if p.number == was.number && p.anyPort == was.anyPort {
		return nil
	}
	r.touchPrefix(netaddr.Host(from.Addr()))
	if err := r.fib.Exact.Insert(fib.PeerKey(from), uint32(p.number)); err != nil {
		return err
	}
	switch {
	case o.AnyPort:
		return r.fib.Exact.Insert(fib.HostKey(from.Addr()), uint32(p.number))
	case was.anyPort || r.morePeersAt[from.Addr()] == 0:
		return r.fib.Exact.Insert(fib.HostKey(from.Addr()), uint32(fib.SomePort))
	}
	return nil
}
