// Package fib is the contract between the control goroutine and the workers:
// the tables that a worker reads, and the writer that publishes them.
package fib

import (
	"math/bits"
	"math/rand/v2"
	"net/netip"

	"cairn/internal/ila"
	"cairn/lpm"
)

// MaxPorts bounds the port numbers.
const MaxPorts = 64

// Tables is one immutable generation of forwarding state. Lookups give an
// index into Actions, except that a PeerKey or HostKey gives a Peer.
type Tables struct {
	IPv4    *lpm.View4
	IPv6    *lpm.View6
	Exact   *lpm.ExactView
	Actions []Action
	Ports   *[MaxPorts]Port
	ILA     *ILA // nil on a node without it
	APT     *APT // likewise
	Tenants *Tenants
	EAF     *Core // nil on a node without it
	// Resolutions rises whenever a neighbour becomes usable, which is when
	// held packets are worth another try.
	Resolutions uint64
}

// Port is what workers know of a port.
type Port struct {
	// The sources of ICMP errors about packets from the port. They are invalid if
	// the host has no address of that family.
	Addr4, Addr6 netip.Addr
	// Sealed says that the port leads only to the underlay, so that nothing from
	// it is forwarded unless it came by tunnel.
	Sealed bool
	// Untrusted says that no packet with a tenant's source may come from the port.
	Untrusted bool
	// User and Border say that the port leads to one of APT's user networks, or to
	// another transit network.
	User, Border bool
}

// One exact-match table serves four key spaces.
const (
	spaceIdentifier = iota << 29
	spaceNeighbor
	spacePeer
	spaceHost
	spaceIPv6 = 1 << 28
)

// IdentifierKey is the key of an ILA identifier in a domain.
func IdentifierKey(domain uint32, id uint64) lpm.Key {
	return lpm.Key{ID: id, Space: spaceIdentifier | domain}
}

// IdentifierDomain returns the domain of an IdentifierKey, and false for a
// key of any other space.
func IdentifierDomain(key lpm.Key) (uint32, bool) { return key.Space, key.Space < spaceIPv6 }

// NeighborKey is the key of a host on a port's link.
func NeighborKey(port uint8, addr netip.Addr) lpm.Key {
	return addressKey(spaceNeighbor|uint32(port), addr)
}

// PeerKey is the key of a tunnel neighbour's address and port.
func PeerKey(from netip.AddrPort) lpm.Key {
	return addressKey(spacePeer|uint32(from.Port()), from.Addr())
}

// PeerKey4 is PeerKey for an IPv4 address in host order.
func PeerKey4(addr uint32, port uint16) lpm.Key {
	return lpm.Key{ID: uint64(addr), Space: spacePeer | uint32(port)}
}

// PeerKey6 is PeerKey for the halves of an IPv6 address.
func PeerKey6(hi, lo uint64, port uint16) lpm.Key { return key6(spacePeer|uint32(port), hi, lo) }

// HostKey is the key of an address that has tunnel neighbours. It gives the one
// that may use any port, or else SomePort.
func HostKey(addr netip.Addr) lpm.Key { return addressKey(spaceHost, addr) }

// HostKeyOf returns the HostKey for the address in a PeerKey.
func HostKeyOf(peer lpm.Key) lpm.Key {
	return lpm.Key{ID: peer.ID, Space: spaceHost | peer.Space&spaceIPv6}
}

var secret = [2]uint64{rand.Uint64(), rand.Uint64() | 1}

func addressKey(space uint32, addr netip.Addr) lpm.Key {
	hi, lo := ila.Split(addr)
	if addr.Is4() {
		return lpm.Key{ID: uint64(uint32(lo)), Space: space}
	}
	return key6(space, hi, lo)
}

// key6 folds an IPv6 address into 64 bits. Addresses in one /64 never collide,
// and without the secret others do by a chance of one in 2^64.
func key6(space uint32, hi, lo uint64) lpm.Key {
	upper, lower := bits.Mul64(hi^secret[0], secret[1])
	return lpm.Key{ID: lo ^ upper ^ lower, Space: space | spaceIPv6}
}

// Lookup returns the index of the action for a destination, taking the second
// step that a Domain or Connected action asks for. An address that the second
// step does not know gives that Domain or Connected action.
func (t *Tables) Lookup(addr netip.Addr) uint32 {
	hi, lo := ila.Split(addr)
	var index uint32
	if addr.Is4() {
		index = t.IPv4.Lookup(uint32(lo))
	} else {
		index = t.IPv6.Lookup(lpm.Addr6{Hi: hi, Lo: lo})
	}
	var exact uint32
	switch a := &t.Actions[index]; a.Kind {
	case Domain:
		exact = t.Exact.Lookup(IdentifierKey(a.Ref, lo))
	case Connected:
		exact = t.Exact.Lookup(NeighborKey(a.Port, addr))
	}
	if exact != 0 {
		return exact
	}
	return index
}

// Members returns the actions that the one at index chooses between: those of
// a Group, or itself alone.
func (t *Tables) Members(index uint32) []Action {
	if a := &t.Actions[index]; a.Kind == Group {
		return t.Actions[a.Ref:][:a.Count]
	}
	return t.Actions[index:][:1]
}
