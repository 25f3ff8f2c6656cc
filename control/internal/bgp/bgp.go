// Package bgp runs GoBGP in a supervised child process of this binary and
// streams its best paths to the caller. Should a neighbour's message crash or
// stall the child, it cannot touch the process that forwards.
//
// This package is the parent's half. Package speaker is the child's, and
// package wire is what passes between them.
package bgp

import (
	"net/netip"

	"cairn/control/internal/bgp/internal/speaker"
	"cairn/control/internal/bgp/internal/wire"
	"cairn/internal/config"
)

// ChildArg is the only argument of the child. A program that calls Start must
// answer it by calling RunChild.
const ChildArg = "bgp-speaker"

// RunChild is the child's main function. It returns when the parent has gone.
func RunChild() error { return speaker.Run() }

// Settings is everything that the speaker needs to know.
type Settings struct {
	BGP      config.BGP
	Role     config.Role // empty without an overlay
	VPs      []netip.Prefix
	SIRs     []netip.Prefix
	Locators []netip.Prefix // this node's own ILA locators
	CPUs     []int          // where the child may run; empty is anywhere
}

type (
	// A Path is one way to a prefix.
	Path = wire.Path
	// A PathSet holds the equally good paths to a prefix.
	PathSet = wire.PathSet
	// An Update replaces the paths to a prefix.
	Update = wire.Update
	// NeighborStatus describes one session.
	NeighborStatus = wire.NeighborStatus
)

// An Event is a batch of changes, which the receiver owns.
type Event struct {
	// Epoch is 1 for the first child and rises with each that follows. A new
	// child knows nothing of what older ones reported.
	Epoch   uint32
	Updates []Update
	// Synced is set once per epoch, when every neighbour has sent End-of-RIB or
	// the restart time has passed. After applying Updates, the receiver drops
	// what older epochs left.
	Synced bool
}
