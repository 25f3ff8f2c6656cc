package aero

import (
	"net/netip"

	"cairn/internal/fib"
	"cairn/internal/rib"
)

// peer is the far end of a tunnel. One may play several parts at once, as when
// a Client's own Server is also a correspondent's.
type peer struct {
	at netip.AddrPort

	// The first of these that is set decides what the workers accept from it.
	router  *router
	session *session
	lease   *lease
	guests  [2]*correspondent // by family
	paths   int               // direct paths that lead to it

	mtu prober
}

// peerAt finds or makes a peer. The caller gives it a part, and calls sync.
func (n *node) peerAt(at netip.AddrPort) *peer {
	p := n.peers[at]
	if p == nil {
		p = &peer{at: at}
		n.peers[at] = p
	}
	return p
}

// sync makes the RIB's origin check (AERO 3.8) match a peer's parts, and
// forgets a peer that has none.
func (n *node) sync(p *peer) {
	if origin, ok := p.origin(); ok {
		n.check(n.rib.Accept(p.at, origin))
		return
	}
	n.rib.Refuse(p.at)
	if p.router == nil && p.paths == 0 {
		n.rib.SetUnderlay(p.at, rib.Underlay{})
		delete(n.peers, p.at)
	}
}

func (p *peer) origin() (o rib.Origin, accepted bool) {
	switch {
	case p.router != nil:
		return rib.Origin{AnyPort: true, Inward: p.router.inward}, p.router.configured
	case p.session != nil:
		return rib.Origin{AnyPort: true, Inward: true}, true
	case p.lease != nil:
		own := p.lease.prefixes()
		return rib.Origin{IPv4: own.IPv4, IPv6: own.IPv6}, true
	}
	var list []netip.Prefix
	for _, guest := range p.guests {
		if guest != nil {
			list = append(list, guest.prefix)
		}
	}
	prefixes := PrefixesOf(list...)
	return rib.Origin{Inward: true, IPv4: prefixes.IPv4, IPv6: prefixes.IPv6}, len(list) > 0
}

// via returns how a peer is reached, which only the RIB stores.
func (n *node) via(p *peer) rib.Underlay { return n.rib.Underlay(p.at) }

// steer sets how a peer is reached. What was known of another way's MTU goes.
func (n *node) steer(p *peer, way rib.Underlay) {
	if was := n.via(p); was.Source != way.Source || was.Link != way.Link || was.Gateway != way.Gateway {
		p.mtu = prober{}
		n.rib.SetUnderlay(p.at, way)
	}
}

// way returns an empty datagram that goes as the peer's data does.
func (n *node) way(p *peer) Datagram {
	via := n.via(p)
	return Datagram{From: via.Source, Link: via.Link, To: p.at}
}

func (n *node) send(p *peer, packet []byte) {
	d := n.way(p)
	d.Packet = packet
	n.net.Send(d)
}

// isRouter reports whether the workers take any source from an endpoint, as
// they do from the Servers that BGP or the configuration has named.
func (n *node) isRouter(at netip.AddrPort) bool {
	number := fib.Peer(n.rib.Tables().Load().Exact.Lookup(fib.PeerKey(at)))
	return number != 0 && number&fib.Checked == 0
}
