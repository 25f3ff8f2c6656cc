package pipeline

import (
	"net/netip"
	"slices"

	"cairn/internal/fib"
	"cairn/internal/header"
	"cairn/internal/stats"
	"cairn/internal/tap"
)

// viaAPT is in the ref of a packet that came out of an APT tunnel, and of an error
// about one. Such senders have no records, so in place of one the ref has the
// length of the outer header, which stays in the frame.
const viaAPT fib.Peer = 1 << 31

// outerOf returns the header in which a packet came by APT.
func (p *Pipeline) outerOf(pk *packet) header.IP {
	size := (pk.ref &^ viaAPT).Record()
	return p.mem.slice(pk.at-size, int(size))
}

// endsAPT reports whether a packet is IP in IP for one of the node's APT addresses.
func (p *Pipeline) endsAPT(ip header.IP) bool {
	proto := ip.Transport().Proto
	return (proto == header.ProtoIPv4 || proto == header.ProtoIPv6) && slices.Contains(p.tables.APT.Ends, ip.Dst())
}

// decapsulateAPT takes a tunnel packet from anyone in transit space.
func (p *Pipeline) decapsulateAPT(pk *packet) {
	outer := p.bytes(pk)
	t := outer.Transport()
	if t.Fragmented {
		p.reassemble(pk, false)
		return
	}
	inner := innerOf(outer[t.Offset:], t.Proto)
	if inner == nil {
		p.drop(pk, stats.DropTunnelMalformed)
		return
	}
	// Tunnelling the packet again is a hop, or a loop between neighbours would
	// have no end.
	p.unwrap(pk, t.Offset, inner, viaAPT|fib.NewPeer(uint32(t.Offset), 0), max(outer.TTL(), 1)-1)
}

// mapOn is the default mapper's forwarding. Every packet is also a request for
// its mapping (4.1), and none goes back to the ETR that sent it (5.1.3).
func (p *Pipeline) mapOn(pk *packet, route, mapping uint32) uint32 {
	p.notify(pk)
	switch chosen := &p.tables.Members(mapping)[0]; {
	case chosen.Kind == fib.NoRoute, chosen.Kind == fib.Native:
		return route
	case chosen.Kind != fib.Tunnel || chosen.RemoteAddr() != p.outerOf(pk).Src():
		return mapping
	case chosen.Alternative() != 0:
		return chosen.Alternative()
	}
	p.refuse(pk, stats.DropAPTLinkDown, 0)
	return steered
}

// egress is the ETR's forwarding: to its own users, and nowhere else.
func (p *Pipeline) egress(pk *packet, route uint32) uint32 {
	state := p.tables.APT.Users.Lookup(p.bytes(pk).Dst())
	if p.tables.Actions[route].Kind == fib.Group {
		route = p.choose(pk, &p.tables.Actions[route], p.flowHash(p.bytes(pk)))
	}
	switch a := &p.tables.Actions[route]; {
	case state == 0:
		p.drop(pk, stats.DropAPTNotOurs)
	case a.Kind == fib.Local, a.OnLink() && p.tables.Ports[a.Port].User, a.Kind == fib.Reject && state == fib.UserUp:
		return route
	case state == fib.UserUp:
		p.refuse(pk, stats.DropUnreachable, 0)
	default:
		p.divert(pk)
	}
	return steered
}

// divert gives the mapper a packet whose border link is down (5.1.3). The source
// is the address that the packet came to, by which the mapper knows this ETR.
func (p *Pipeline) divert(pk *packet) {
	p.notify(pk)
	outer := p.outerOf(pk)
	a := *p.member(pk, p.mappersFor(outer))
	switch {
	case a.Kind != fib.Tunnel || pk.outerTOS>>2 == fib.DivertedDSCP:
		p.refuse(pk, stats.DropAPTLinkDown, 0)
		return
	case a.Flags&fib.Unresolved != 0:
		p.holdPacket(pk) // unmarked, since it will come this way again
		return
	case outer.Is6() == (a.Flags&fib.Outer6 != 0):
		a.Source = outer.Dst().As16()
	}
	pk.outerTOS = fib.DivertedDSCP<<2 | pk.outerTOS&header.ECNMask
	p.note(pk, tap.APTDivert)
	p.tunnel(pk, &a)
}

// senderOf returns who tunnelled a packet here, and a number that stands for it.
// One that came by APT has port zero.
func (p *Pipeline) senderOf(pk *packet) (netip.AddrPort, uint64) {
	if pk.ref&viaAPT == 0 {
		return p.tables.Actions[pk.ref.Record()].Endpoint(), uint64(pk.ref)
	}
	addr := p.outerOf(pk).Src()
	return netip.AddrPortFrom(addr, 0), fib.HostKey(addr).ID
}
