package aero

import (
	"net/netip"
	"time"

	"cairn/internal/aero/message"
	"cairn/internal/rib"
	"cairn/internal/timer"
)

// router is a Server's Relay, or a Relay's Server. Each probes the other, which
// finds a death long before BGP's hold timer does.
type router struct {
	*peer
	id netip.Addr // its fe80::ID, once heard
	// A configured router is a Relay from SetRelays. Any other is a Server that
	// the RIB knows and that has sent an NS.
	configured bool
	inward     bool
	misses     int
	timer      timer.Timer
}

// watch starts to probe a router. It counts as silent until it is heard.
func (n *node) watch(at netip.AddrPort) *router {
	r := n.routers[at]
	if r == nil {
		r = &router{peer: n.peerAt(at)}
		r.timer.Fire = func() { n.probeRouter(r) }
		r.router, n.routers[at] = r, r
		n.rib.SetUnderlay(at, rib.Underlay{Silent: true})
		n.after(&r.timer, 0)
	}
	return r
}

func (n *node) unwatch(r *router) {
	n.timers.Stop(&r.timer)
	delete(n.routers, r.at)
	if n.routerByID[r.id] == r {
		delete(n.routerByID, r.id)
	}
	r.router = nil
	n.sync(r.peer)
}

func (n *node) probeRouter(r *router) {
	if r.misses >= maxRetry {
		if !r.configured && !n.isRouter(r.at) {
			n.unwatch(r)
			return
		}
		n.setSilent(r, true)
	}
	n.send(r.peer, (&message.NS{Src: n.self, Dst: message.AnyServer, Target: message.AnyServer}).Encode())
	if n.answers(r) {
		n.probeMTU(r.peer, n.self, r.id)
	}
	if r.misses++; r.misses > 1 && r.misses <= maxRetry {
		n.after(&r.timer, retryInterval)
	} else {
		n.after(&r.timer, probeInterval)
	}
}

func (n *node) answers(r *router) bool { return !n.via(r.peer).Silent }

func (n *node) setSilent(r *router, silent bool) {
	via := n.via(r.peer)
	if via.Silent == silent {
		return
	}
	via.Silent = silent
	n.rib.SetUnderlay(r.at, via)
	if silent {
		n.note(Silent, r.at.Addr().String(), r.at)
	} else {
		n.note(Answering, r.at.Addr().String(), r.at)
	}
}

// fromRouter takes a message that a router addressed to this node.
func (n *node) fromRouter(in received) {
	if id, ok := message.NodeID(in.src); ok && id != 0 {
		r := n.watch(in.From)
		if n.routerByID[r.id] == r {
			delete(n.routerByID, r.id)
		}
		r.id, r.misses, n.routerByID[in.src] = in.src, 0, r
		n.setSilent(r, false)
		n.heardRouter = true
	}
	n.answer(in, n.peers[in.From], true)
}

// routerLifetime is RFC 4861's default. A lease, not an RA, makes a Server usable.
const routerLifetime = 30 * time.Minute

// answer takes Neighbor Discovery that a neighbour addressed to this Server or
// Relay (AERO 3.4). The peer may be nil. An NA's Router flag says whether this
// node is of use to the neighbour.
func (n *node) answer(in received, p *peer, routes bool) {
	switch m := in.msg.(type) {
	case *message.NS:
		if !n.isOurs(m.Target) {
			n.refuse(NoRoute)
			return
		}
		n.reply(in, advertisement(m, n.self, routes))
	case *message.RS:
		n.reply(in, (&message.RA{Src: n.self, Dst: m.Src, Lifetime: routerLifetime, MTU: message.ProbeSize, Nonce: m.Nonce}).Encode())
	case *message.NA:
		if p != nil {
			n.takeProbeAnswer(p, m.Nonce)
		}
	default:
		n.refuse(Malformed)
	}
}

func (n *node) routerNeighbors() (list []Neighbor) {
	for _, r := range n.routers {
		e := Neighbor{Kind: "server", State: "up", Links: []NeighborLink{{Locator: r.at}}, PathMTU: n.via(r.peer).PathMTU}
		if r.id.IsValid() {
			e.ID = r.id.String()
		}
		if r.configured {
			e.Kind = "relay"
		}
		if !n.answers(r) {
			e.State = "down"
		}
		list = append(list, e)
	}
	return list
}
