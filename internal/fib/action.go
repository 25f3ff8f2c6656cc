package fib

import (
	"encoding/binary"
	"net/netip"

	"cairn/internal/header"
	"cairn/internal/ila"
	"cairn/internal/stats"
)

// Kind says what an action does with a packet.
type Kind uint8

// The kinds of action. The zero Action is what a failed lookup gives.
const (
	NoRoute    Kind = iota
	Forward         // send to a neighbour
	Tunnel          // encapsulate, then send
	Translate       // replace the SIR prefix with a locator, then send
	Group           // choose one of Count actions from Ref on, by flow
	Connected       // the destination is on Port: look its neighbour up
	Domain          // the destination is a SIR address: look its identifier up in domain Ref
	Restore         // replace this node's locator with the SIR prefix, then look up again
	Local           // the destination is this host
	Reject          // drop for Reason
	Alias           // the destination is under the further SIR prefix Ref: do as for the domain's own
	Substitute      // replace the whole destination with Remote, then look up again
	Relocate        // replace a device's /64 with a locator and index, then send
	Reassign        // replace this node's locator and index with a device's /64, then look up again
	Virtual         // the destination is under the prefix of tenant Ref: bring it into SIR form
	Deliver         // send to a system of tenant Ref, whose own address is Remote
	Listen          // copy a group's packet to the links of tenant Ref
	Native          // in APT's mappings: follow the routes
	EAF             // write the mark Ref of the ETR Remote into the header, then send; MaxMTU is MinCoreMTU
)

// Flags qualify an action.
type Flags uint8

// The flags.
const (
	// Unresolved says that the next hop's MAC address is not known yet.
	Unresolved Flags = 1 << iota
	// Stale asks the worker to report that this on-link neighbour is in use.
	Stale
	// Reroute says that the rewritten packet must be looked up again, because
	// no single neighbour serves its new destination.
	Reroute
	// Outer6 makes a Tunnel's outer header IPv6.
	Outer6
	// UDP says that a Tunnel sends, or a Local address ends, tunnels in UDP.
	UDP
	// IPinIP says that a Local address ends tunnels in plain IP.
	IPinIP
	// Spread makes a Tunnel choose its UDP source port by flow.
	Spread
	// Notify asks the worker to show the control plane some of the packets that
	// take a Tunnel.
	Notify
)

// Action is everything that a worker needs to dispose of a packet, resolved
// ahead of time. It fills one cache line.
type Action struct {
	MACs [12]byte // destination, then source, as on the wire
	Kind Kind
	Port uint8
	// MTU is the largest packet that leaves whole, measured before
	// encapsulation. It is zero while the action is Unresolved, so that one
	// comparison admits a packet to the fast path.
	MTU uint16

	// Remote is the next hop, the far end of a tunnel, or in its upper half
	// the prefix that Translate and Restore write. IPv4 is mapped into IPv6.
	Remote [16]byte
	Source [16]byte // the near end of a tunnel

	Ref        uint32 // see Kind; for a Tunnel, its Peer, or with APT its Alternative
	Count      uint16 // the members of a Group
	Delta      uint16 // what rewriting the prefix takes from the checksum; for a Tunnel, its IPv4 addresses' sum
	RemotePort uint16
	MaxMTU     uint16 // the largest packet above 1500 bytes that a Tunnel takes
	Flags      Flags
	Checksum   ila.Checksum
	Reason     stats.Drop
	_          uint8
}

// RemoteAddr returns Remote as an address.
func (a *Action) RemoteAddr() netip.Addr { return netip.AddrFrom16(a.Remote).Unmap() }

// Prefix returns the locator or SIR prefix of a Translate or Restore.
func (a *Action) Prefix() uint64 { return binary.BigEndian.Uint64(a.Remote[:]) }

// SetTunnel makes the action a Tunnel between two addresses of one family.
func (a *Action) SetTunnel(source, remote netip.Addr) {
	a.Kind, a.Source, a.Remote = Tunnel, source.As16(), remote.As16()
	if remote.Is6() {
		a.Flags |= Outer6
	} else {
		a.Delta = header.Sum(a.Source[12:], header.Sum(a.Remote[12:], 0))
	}
}

// Overhead returns the bytes that a Tunnel adds, which AERO calls ENCAPS.
func (a *Action) Overhead() int {
	size := header.IPv4Size
	if a.Flags&Outer6 != 0 {
		size = header.IPv6Size
	}
	if a.Flags&UDP != 0 {
		size += header.UDPSize
	}
	return size
}
