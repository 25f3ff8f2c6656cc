package rib

import (
	"maps"
	"math"
	"net/netip"

	"cairn/internal/fib"
	"cairn/internal/netaddr"
)

// NoPort is the Port of a link that the workers do not serve.
const NoPort = -1

// Link is a network interface.
type Link struct {
	Port int
	MAC  [6]byte
	MTU  int
	Up   bool
	// Underlay says that routes by this link only carry tunnels. They are kept
	// out of the forwarding table, where they would catch the overlay's traffic.
	Underlay bool
	// Tenant says that the link is in a virtual network. No route leads by it.
	Tenant bool
}

// forward returns the action that sends to a neighbour on the link.
func (l Link) forward(addr netip.Addr, mac [6]byte, known bool) fib.Action {
	a := fib.Action{Kind: fib.Forward, Port: uint8(l.Port), Remote: addr.As16(), Flags: fib.Unresolved}
	if known {
		a.Flags, a.MTU = 0, uint16(min(l.MTU, math.MaxUint16))
		copy(a.MACs[:], mac[:])
		copy(a.MACs[6:], l.MAC[:])
	}
	return a
}

// SetLinks replaces the interfaces, by index, and the ports' own addresses.
func (r *RIB) SetLinks(links map[int]Link, ports [fib.MaxPorts]fib.Port) error {
	if r.fib.SetPorts(ports) && r.apt != nil {
		r.touchAll() // a port may have become a user's
	}
	if maps.Equal(r.links, links) {
		return nil
	}
	known := maps.Clone(r.offPort)
	maps.Copy(known, r.neighbors)
	for key := range r.neighbors {
		if link, ok := links[key.link]; !ok || link.Port != r.links[key.link].Port {
			r.RemoveNeighbor(key.link, key.addr)
		}
	}
	r.links = maps.Clone(links)
	for key, n := range known {
		if err := r.SetNeighbor(key.link, key.addr, n.mac, n.stale); err != nil {
			return err
		}
	}
	r.touchAll()
	return nil
}

type neighborKey struct {
	link int
	addr netip.Addr
}

type neighbor struct {
	mac    [6]byte
	stale  bool
	action uint32 // for packets addressed to the neighbour itself
}

// SetNeighbor records a MAC address. A stale one is still used, but Linux is
// asked to confirm it, since it does not see the traffic that would prompt it.
func (r *RIB) SetNeighbor(index int, addr netip.Addr, mac [6]byte, stale bool) error {
	key := neighborKey{index, addr}
	link, ok := r.links[index]
	if !ok || link.Port == NoPort {
		r.offPort[key] = neighbor{mac: mac, stale: stale} // Linux will not say it again
		return nil
	}
	delete(r.offPort, key)
	n, known := r.neighbors[key]
	if !known {
		n.action = r.fib.Allocate(1)
		if err := r.fib.Exact.Insert(fib.NeighborKey(uint8(link.Port), addr), n.action); err != nil {
			r.fib.Free(n.action, 1)
			return err
		}
		r.fib.NoteResolution()
	}
	n.mac, n.stale = mac, stale
	r.neighbors[key] = n
	a := link.forward(addr, mac, true)
	if stale {
		a.Flags |= fib.Stale
	}
	r.fib.Set(n.action, a)
	r.touchPrefix(netaddr.Host(addr))
	return nil
}

// RemoveNeighbor forgets a MAC address.
func (r *RIB) RemoveNeighbor(index int, addr netip.Addr) {
	key := neighborKey{index, addr}
	delete(r.offPort, key)
	if n, known := r.neighbors[key]; known {
		r.fib.Exact.Delete(fib.NeighborKey(uint8(r.links[index].Port), addr))
		r.fib.Free(n.action, 1)
		delete(r.neighbors, key)
		r.touchPrefix(netaddr.Host(addr))
	}
}

// ask has a gateway resolved: once a batch, however many decisions wait for it.
func (r *RIB) ask(gateway neighborKey) {
	if _, asked := r.asked[gateway]; !asked {
		r.asked[gateway] = struct{}{}
		r.resolve(gateway.link, gateway.addr)
	}
}

// Retry asks again for the gateways that have not answered. Call it every
// second or so, and then Commit.
func (r *RIB) Retry() {
	for d := range r.waiting {
		r.touch(d)
	}
}
