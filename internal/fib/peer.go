package fib

import (
	"encoding/binary"
	"net/netip"

	"cairn/internal/header"
)

// Peer is a tunnel neighbour whose packets are accepted: the index of its
// record among the actions, above some flags. Zero is nobody.
type Peer uint32

const (
	// Inward marks a neighbour that may send only towards this node's own
	// Clients or network, and a tunnel that does not lead there. No packet goes
	// from one to the other, which leaves the four flows of IRON 6.2.
	Inward Peer = 1 << iota
	// Checked marks a neighbour that may send only from its own prefixes.
	Checked
	// SomePort is all that a HostKey gives for an address whose neighbours are
	// known by their ports.
	SomePort

	peerShift = iota
)

// NewPeer returns the Peer of the record at index.
func NewPeer(index uint32, flags Peer) Peer { return Peer(index)<<peerShift | flags }

// Record returns the index of the peer's record.
func (p Peer) Record() uint32 { return uint32(p >> peerShift) }

// Refuses reports whether a packet from p may not enter the tunnel to another.
func (p Peer) Refuses(to Peer) bool { return p == to || p&to&Inward != 0 }

// PeerRecord describes a neighbour in the form of an action. Either prefix may
// be invalid; an IPv6 one is at most 64 bits long (AERO 3.2).
func PeerRecord(from netip.AddrPort, v4, v6 netip.Prefix) Action {
	a := Action{Remote: from.Addr().As16(), RemotePort: from.Port()}
	if v6.IsValid() {
		a.Source, a.MTU = v6.Addr().As16(), uint16(v6.Bits())
	}
	if v4.IsValid() {
		*(*[4]byte)(a.Source[12:]), a.MaxMTU = v4.Addr().As4(), uint16(v4.Bits())
	}
	return a
}

// Endpoint returns the far end of a Tunnel, or the sender of a peer's record.
func (a *Action) Endpoint() netip.AddrPort { return netip.AddrPortFrom(a.RemoteAddr(), a.RemotePort) }

// Owns4 reports whether a peer's record holds an IPv4 address.
func (a *Action) Owns4(addr uint32) bool {
	return a.MaxMTU != 0 && (addr^binary.BigEndian.Uint32(a.Source[12:]))>>((32-a.MaxMTU)%32) == 0
}

// Owns6 reports whether a peer's record holds the upper half of an IPv6 address.
func (a *Action) Owns6(hi uint64) bool {
	return a.MTU != 0 && (hi^binary.BigEndian.Uint64(a.Source[:]))>>((64-a.MTU)%64) == 0
}

// OwnsSource reports whether a peer's record holds a packet's source.
func (a *Action) OwnsSource(ip header.IP) bool {
	if ip.Is6() {
		hi, _ := header.IPv6(ip).Src()
		return a.Owns6(hi)
	}
	return a.Owns4(header.IPv4(ip).Src())
}

// OwnsDestination reports whether a peer's record holds a packet's destination.
func (a *Action) OwnsDestination(ip header.IP) bool {
	if ip.Is6() {
		hi, _ := header.IPv6(ip).Dst()
		return a.Owns6(hi)
	}
	return a.Owns4(header.IPv4(ip).Dst())
}
