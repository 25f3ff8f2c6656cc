package rib

import (
	"encoding/binary"
	"net/netip"
	"slices"

	"cairn/internal/fib"
	"cairn/internal/stats"
)

// Source is where a route came from. For one prefix, the lowest source whose
// route can be used wins.
type Source uint8

// The sources, best first.
const (
	SourceLocal     Source = iota // an address of this host
	SourceILA                     // a SIR prefix, or a locator of this node
	SourceConnected               // the subnet of an address of this host
	SourceCLI                     // added through the API, and stored
	SourceConfig
	SourceAERO   // a Client's prefix on its Server; on either, the way to the rest of the overlay
	SourceServer // an end-user prefix that a Server announced
	SourceVP     // the unreachable route under a virtual prefix
	SourceKernel
	SourceIndirect // ILA's way to a non-local address or a device's /64, unless it has a route here
	SourceEAF      // a mapping from BGP, which hides a route from BGP while its ETR can be reached
	SourceBGP
	SourceAPT // a mapping, which has a table of its own and no rival
	sources
)

var sourceNames = [sources]string{"local", "ila", "connected", "cli", "config", "aero", "server", "vp", "kernel", "ila-indirect", "bgp-eaf", "bgp", "apt"}

func (s Source) String() string { return sourceNames[s] }

// Route is what one source says about a prefix or an identifier.
type Route struct {
	Source Source
	// Kind is Forward, Tunnel, Translate, Domain, Restore, Local or Reject.
	Kind   fib.Kind
	Reason stats.Drop // for Reject
	Flags  fib.Flags  // for Local, the tunnels that end there; for Tunnel, Notify
	// Inward marks a Tunnel that leads away from this node's own Clients: see
	// fib.Inward. No other tunnel runs through it.
	Inward bool
	Domain uint32 // for Translate, Domain and Restore, from SetDomain
	Epoch  uint32 // see Expire
	// Hops are for Forward, Tunnel, Translate and Relocate. Restore has the locator,
	// Reassign the device's /64, and Substitute the new address and then the old.
	Hops []Hop
}

// Hop is one way that a route offers.
type Hop struct {
	// Addr is a gateway, the far end of a tunnel or the start of a locator. It
	// is invalid if the destination itself is on Link.
	Addr netip.Addr
	// Port is the UDP port of a tunnel's far end. Zero means a Relay or Server, at
	// AERO's port, whose own tunnel packets are then accepted too.
	Port     uint16
	Weight   int32      // share of the flows; zero counts as one
	Link     int        // interface index; zero to find it by looking Addr up
	Neighbor netip.Addr // the BGP neighbour that offered it
}

func (r *Route) equal(o *Route) bool {
	return r.Source == o.Source && r.Kind == o.Kind && r.Reason == o.Reason && r.Flags == o.Flags && r.Inward == o.Inward &&
		r.Domain == o.Domain && r.Epoch == o.Epoch && slices.Equal(r.Hops, o.Hops)
}

func (r *Route) appendKey(key []byte) []byte {
	le := binary.LittleEndian
	key = append(key, byte(r.Source), byte(r.Kind), byte(r.Reason), byte(r.Flags))
	if key = append(key, 0); r.Inward {
		key[len(key)-1] = 1
	}
	key = le.AppendUint32(le.AppendUint32(key, r.Domain), r.Epoch)
	for _, hop := range r.Hops {
		key = binary.AppendUvarint(binary.AppendUvarint(key, uint64(hop.Link)), uint64(hop.Weight))
		key = le.AppendUint16(key, hop.Port)
		for _, addr := range [...]netip.Addr{hop.Addr, hop.Neighbor} {
			key, _ = addr.AppendBinary(append(key, byte(addr.BitLen()))) // never fails
		}
	}
	return key
}

// sharedRoute is the one copy of a Route, however many prefixes have it.
type sharedRoute struct {
	Route
	users int // decisions
	// alone is the decision that has no other offer. Each Client of a Server has
	// one, and is spared an entry in byOffers.
	alone *decision
}

// share returns the one copy of a route. Until a decision uses a new one, the
// caller must keep it from leaking.
func (r *RIB) share(route *Route) *sharedRoute {
	if r.lastRoute != nil && r.lastRoute.equal(route) {
		return r.lastRoute
	}
	r.scratch = route.appendKey(r.scratch[:0])
	shared := r.routes[string(r.scratch)]
	if shared == nil {
		shared = &sharedRoute{Route: *route}
		shared.Hops = slices.Clone(route.Hops)
		r.routes[string(r.scratch)] = shared
		r.countPeers(shared, +1)
	}
	r.lastRoute = shared
	return shared
}

func (r *RIB) unshare(shared *sharedRoute) {
	if shared.users--; shared.users > 0 {
		return
	}
	r.scratch = shared.appendKey(r.scratch[:0])
	delete(r.routes, string(r.scratch))
	r.countPeers(shared, -1)
	r.lastRoute = nil
}
