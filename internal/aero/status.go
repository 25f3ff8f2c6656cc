package aero

import (
	"cmp"
	"net/netip"
	"slices"
	"time"
)

// Status is a copy of a machine's state.
type Status struct {
	Own       Prefixes // of a Client
	Neighbors []Neighbor
}

// Neighbor is an entry of the neighbour cache.
type Neighbor struct {
	// Kind is "client", "static", "foreign", "relay", "server" or "correspondent".
	Kind string
	ID   string // a Client's name, or the fe80::N of a Server or Relay
	// State is, for a Client, "bound", "damped" or "leaving"; for a Relay or
	// Server, "up", "down", "joining", "active", "standby", "isolated" or "leaving";
	// for a correspondent or a foreign Client, "probing", "direct", "accepting" or "failed".
	State    string
	Prefixes Prefixes
	Links    []NeighborLink // the one in use first
	Expires  time.Duration  // zero if never
	PathMTU  int            // the outer size that probes have proved, or zero
}

// NeighborLink is one way to or from a neighbour.
type NeighborLink struct {
	ID, Preference uint8
	Locator        netip.AddrPort
}

// Gauges counts the neighbour cache, at no cost.
type Gauges struct{ Clients, Foreign, Relays, Servers, Correspondents int }

// sorted orders neighbours by kind, and those with no prefix by locator. The
// others are in the order of their prefixes already.
func sorted(list []Neighbor) []Neighbor {
	slices.SortStableFunc(list, func(a, b Neighbor) int {
		if a.Kind != b.Kind || a.Prefixes != (Prefixes{}) {
			return cmp.Compare(a.Kind, b.Kind)
		}
		return a.Links[0].Locator.Compare(b.Links[0].Locator)
	})
	return list
}
