package fib

import "net/netip"

// PuntKind says why a worker turns to the control plane.
type PuntKind uint8

// The kinds of punt.
const (
	// PuntResolve asks for the MAC address of To, on Port, for a packet that came
	// by the port Arrival.
	PuntResolve PuntKind = iota
	// PuntControl brings a link-local packet that From tunnelled to To. Nothing
	// about it has been checked but its length and the tunnel's checksum.
	PuntControl
	// PuntNotify brings the start of a packet that took a route with the flag
	// Notify, or that an Inward, Checked neighbour sent where it may not. From is
	// invalid unless the packet came by tunnel. A sender and destination cause at
	// most two a second. With APT, From has port zero, and the packet is one that
	// came to a mapper, or to an ETR whose border link is down.
	PuntNotify
	// PuntConfirm asks whether the Stale neighbour To, on Port, is still there.
	PuntConfirm
)

// Punt is a request from a worker.
type Punt struct {
	Kind     PuntKind
	Stranger bool // a PuntControl is from no known neighbour
	Arrival  uint8
	Port     int
	From     netip.AddrPort // in plain IP, with AERO's port
	To       netip.Addr
	Packet   []byte
}
