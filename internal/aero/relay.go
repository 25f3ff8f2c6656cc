package aero

import (
	"net/netip"
	"slices"
	"time"

	"cairn/internal/aero/message"
	"cairn/internal/fib"
	"cairn/internal/rib"
)

// Relay is the state machine of a Relay. Its Servers are those that the RIB knows.
type Relay struct{ *node }

// NewRelay returns a Relay.
func NewRelay(now time.Time, cfg RelayConfig, r *rib.RIB, env Network) *Relay {
	relay := &Relay{newNode(now, cfg.Tunnel, r, env)}
	relay.Reconfigure(now, cfg)
	return relay
}

// Reconfigure applies new settings.
func (r *Relay) Reconfigure(now time.Time, cfg RelayConfig) {
	r.now, r.tunnel, r.self, r.locators = now, cfg.Tunnel, message.NodeAddress(cfg.ID), slices.Clone(cfg.Locators)
}

// Handle implements Machine.
func (r *Relay) Handle(now time.Time, p fib.Punt) {
	if r.now = now; p.Kind != fib.PuntControl {
		return
	}
	switch in, ok := r.receive(p); {
	case !ok:
	case !r.isRouter(in.From):
		r.disown(in)
	case r.isOurs(in.dst):
		r.fromRouter(in)
	default:
		r.relay(in)
	}
}

// Status implements Machine.
func (r *Relay) Status(time.Time) Status { return Status{Neighbors: sorted(r.routerNeighbors())} }

// Counters implements Machine.
func (r *Relay) Counters() Counters {
	c := r.counters
	c.Servers = len(r.routers)
	return c
}

// relay forwards a link-local packet to a Server, never the one that sent it (AERO 3.6).
func (n *node) relay(in received) {
	var to netip.AddrPort
	for _, at := range n.serversOf(in.dst) {
		if r := n.routers[at]; at != in.From && (!to.IsValid() || r == nil || n.answers(r)) {
			to = at
		}
	}
	if !to.IsValid() {
		n.refuse(NoRoute)
		return
	}
	n.pass(in, Datagram{To: to})
}

// serversOf returns the Servers that lead to an fe80::ID or an AERO address.
func (n *node) serversOf(dst netip.Addr) (servers []netip.AddrPort) {
	if r := n.routerByID[dst]; r != nil {
		return []netip.AddrPort{r.at}
	}
	addr, ok := message.Embedded(dst)
	if !ok {
		return nil
	}
	if route := n.rib.Lookup(addr).Best; route != nil && route.Kind == fib.Tunnel {
		for _, hop := range route.Hops {
			if hop.Port == 0 {
				servers = append(servers, atAEROPort(hop.Addr))
			}
		}
	}
	return servers
}
