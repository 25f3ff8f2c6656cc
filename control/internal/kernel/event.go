// Package kernel mirrors Linux's links, addresses, neighbours and main routing
// table, and reports how they change. Linux stays in charge of all four.
package kernel

import "net/netip"

// Event is a batch of differences from what earlier events said. Apply Links
// first, then each slice in order. The receiver may keep what it is given but
// must not change it: routes with equal next hops share one slice. A route or
// neighbour may name a new link shortly before Links has it.
type Event struct {
	Links     []Link // the whole set by index, or nil if unchanged
	Routes    []Route
	Neighbors []Neighbor
	Synced    bool // set once, on the event that completes the first dump
}

// Link is a network interface.
type Link struct {
	Index    int
	Name     string
	MAC      [6]byte
	MTU      int
	Up       bool // up, with carrier
	Loopback bool
	Addrs    []netip.Prefix // each address with its length, primary first; none that failed DAD
}

// Route is the lowest-metric route of a prefix in the main table.
type Route struct {
	Prefix    netip.Prefix
	Type      RouteType
	Connected bool      // made by the kernel for an address
	NextHops  []NextHop // Unicast only; none that Linux holds to be dead
}

// RouteType is what a route does with a packet.
type RouteType uint8

// Values of Route.Type.
const (
	Gone RouteType = iota // the prefix no longer has a route
	Unicast
	Blackhole
	Unreachable
	Prohibit
)

// NextHop is one path of a unicast route.
type NextHop struct {
	Link    int
	Gateway netip.Addr // of either family; invalid if the destination is on the link
	Weight  int        // 1 or more
}

// Neighbor is an entry of the ARP or neighbour discovery cache.
type Neighbor struct {
	Link  int
	Addr  netip.Addr
	MAC   [6]byte // set if Stale or Valid
	State NeighborState
}

// NeighborState is how far a neighbour's MAC address can be trusted.
type NeighborState uint8

// Values of Neighbor.State.
const (
	Absent NeighborState = iota // unknown, or being resolved
	Failed                      // did not answer
	Stale                       // usable, but call Resolve if it is in use
	Valid                       // confirmed, being confirmed, or permanent
)
