package api

import "net/netip"

// The values of Lookup.Action and Route.Action.
const (
	ActionForward     = "forward"
	ActionTunnel      = "tunnel"
	ActionILA         = "ila"
	ActionEAF         = "eaf"
	ActionNative      = "native" // a negative entry among APT's mappings
	ActionLocal       = "local"
	ActionUnreachable = "unreachable"
)

// The values of Route.State.
const (
	StateActive   = "active"
	StateBeaten   = "beaten"   // by a better source for the same prefix
	StateUnusable = "unusable" // none of its next hops can be reached
	StateShorter  = "shorter"  // only in Lookup.Others: a longer prefix matches
)

// Route is what one source says about a prefix. A mapping has the same form,
// with locators in Via; an ILA identifier is a /128.
type Route struct {
	Prefix     netip.Prefix `json:"prefix"`
	Source     string       `json:"source"`
	State      string       `json:"state"`
	Action     string       `json:"action"`
	Via        []string     `json:"via"` // as the source gave them
	Interfaces []string     `json:"interfaces,omitempty"`
	Neighbors  []netip.Addr `json:"neighbors,omitempty"` // who announced it by BGP
	Reason     string       `json:"reason,omitempty"`    // the drop counter, if unreachable
}

// Lookup is what the workers do with packets to an address.
type Lookup struct {
	Address   netip.Addr   `json:"address"`
	Prefix    netip.Prefix `json:"prefix"` // empty if nothing matches
	Action    string       `json:"action"`
	Via       []string     `json:"via"`
	Source    string       `json:"source,omitempty"`
	Reason    string       `json:"reason,omitempty"` // the drop counter, if unreachable
	Neighbors []netip.Addr `json:"neighbors,omitempty"`
	Route     *Route       `json:"route,omitempty"` // the winner
	Others    []Route      `json:"others"`          // all else that covers the address, longest first
	Paths     []Path       `json:"paths"`
}

// Path is one way that a lookup's packets go.
type Path struct {
	Via   string  `json:"via"`
	Share float64 `json:"share"` // of the flows, from 0 to 1

	// A transform has a name, and writes addresses: for a tunnel, the outer ones.
	Transform   string     `json:"transform,omitempty"`
	Source      netip.Addr `json:"source,omitzero"`
	Destination netip.Addr `json:"destination,omitzero"`
	UDPPort     uint16     `json:"udp_port,omitempty"`
	Spread      bool       `json:"spread,omitempty"`   // the source port varies by flow
	Checksum    string     `json:"checksum,omitempty"` // ILA's mode

	// Then is set, and what follows it is not, if the rewritten packet is looked
	// up again.
	Then      *Lookup    `json:"then,omitempty"`
	NextHop   netip.Addr `json:"next_hop,omitzero"`
	Interface string     `json:"interface,omitempty"`
	MAC       string     `json:"mac,omitempty"` // absent until the next hop answers, as are the rest
	SourceMAC string     `json:"source_mac,omitempty"`
	MTU       int        `json:"mtu,omitempty"` // the largest packet that leaves whole, before encapsulation
}
