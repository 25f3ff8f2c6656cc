package pipeline

import (
	"net/netip"

	"cairn/internal/fib"
	"cairn/internal/header"
	"cairn/internal/stats"
	"cairn/internal/tap"
	"cairn/internal/xlat"
)

// local takes a packet addressed to this host. From the wire, the XDP program
// sends only tunnel packets and the fragments that might be some.
func (p *Pipeline) local(pk *packet, a *fib.Action) {
	if !p.leaveOverlay(pk, a) {
		return
	}
	ip := p.bytes(pk)
	t := ip.Transport()
	switch ours := endsTunnel(a, t.Proto) && !notForTunnelPort(ip, t); {
	case t.Fragmented && p.tables.Exact.Lookup(fib.HostKey(ip.Src())) != 0:
		p.reassemble(pk, !ours)
	case !ours || t.Later:
		p.toHost(pk)
	case t.Fragmented:
		p.drop(pk, stats.DropUnknownPeer) // strangers get no state
	default:
		p.decapsulate(pk, t)
	}
}

func endsTunnel(a *fib.Action, proto uint8) bool {
	if proto == header.ProtoUDP {
		return a.Flags&fib.UDP != 0
	}
	return a.Flags&fib.IPinIP != 0 && (proto == header.ProtoIPv4 || proto == header.ProtoIPv6)
}

func notForTunnelPort(ip header.IP, t header.Transport) bool {
	return t.Proto == header.ProtoUDP && t.Shows(ip, 4) && header.UDP(ip[t.Offset:]).DstPort() != header.AEROPort
}

func (p *Pipeline) peerOf(from netip.AddrPort) fib.Peer {
	if peer := p.tables.Exact.Lookup(fib.PeerKey(from)); peer != 0 {
		return fib.Peer(peer)
	}
	return fib.Peer(p.tables.Exact.Lookup(fib.HostKey(from.Addr()))) &^ fib.SomePort
}

// mayOriginate is the check of AERO 3.8 on a Client's source address. An error
// with no source must be about a packet that was sent to the Client.
func (p *Pipeline) mayOriginate(peer fib.Peer, inner header.IP) bool {
	record := &p.tables.Actions[peer.Record()]
	if peer&fib.Checked == 0 || record.OwnsSource(inner) {
		return true
	}
	quoted := xlat.Quoted(inner)
	return inner.Src().IsUnspecified() && quoted != nil && record.OwnsDestination(quoted)
}

// decapsulate removes the outer headers (AERO 3.7) and treats what is inside
// as a new arrival.
func (p *Pipeline) decapsulate(pk *packet, t header.Transport) {
	outer := p.bytes(pk)
	offset, port := t.Offset, uint16(header.AEROPort)
	if t.Proto == header.ProtoUDP {
		udp := header.UDP(outer[offset:])
		if len(udp) < header.UDPSize || udp.Length() != len(udp) {
			p.drop(pk, stats.DropTunnelMalformed)
			return
		}
		if udp.Checksum() != 0 && !outer.ChecksumValid(t) {
			p.drop(pk, stats.DropTunnelChecksum)
			return
		}
		offset, port = offset+header.UDPSize, udp.SrcPort()
	}
	inner := innerOf(outer[offset:], t.Proto)
	if inner == nil {
		p.drop(pk, stats.DropTunnelMalformed)
		return
	}
	sender := netip.AddrPortFrom(outer.Src(), port)
	from := p.peerOf(sender)
	switch {
	case from == 0 && p.endsAtETR(outer, t.Proto):
		p.unwrapAtETR(pk, offset)
		return
	case isControl(inner):
		p.puntControl(pk, sender, from, inner)
		return
	case from == 0:
		p.drop(pk, stats.DropUnknownPeer) // AERO 3.8
		return
	case !p.mayOriginate(from, inner):
		p.drop(pk, stats.DropSpoofed)
		return
	}
	p.unwrap(pk, offset, inner, from, outer.TTL())
}

// innerOf returns the packet in a tunnel's payload, or nil unless it is whole and
// of the family that the protocol names.
func innerOf(payload []byte, proto uint8) header.IP {
	inner := header.Cut(payload)
	if inner == nil || proto != header.ProtoUDP && inner.Is6() != (proto == header.ProtoIPv6) {
		return nil
	}
	return inner
}

// unwrap makes a packet the one inside it, with ttl hops left in the tunnel.
func (p *Pipeline) unwrap(pk *packet, offset int, inner header.IP, from fib.Peer, ttl uint8) {
	outer := p.bytes(pk)
	pk.at += uint32(offset)
	pk.size = uint16(len(inner))
	pk.flags, pk.ref = tunnelled|pk.flags&traced, from
	pk.outerTTL, pk.outerTOS = ttl, outer.TrafficClass()
	if ecn := pk.outerTOS & header.ECNMask; ecn != header.NotECT && ecn != inner.TrafficClass()&header.ECNMask {
		pk.flags |= marked
	}
	p.Counters[stats.Decapsulated]++
	p.note(pk, tap.Decapsulate)
	p.inspect(pk)
}

// carryECN moves a congestion mark from the outer header to a packet that
// leaves the overlay (RFC 6040 section 4.2). It drops a packet whose transport
// would not understand the mark.
func (p *Pipeline) carryECN(pk *packet) bool {
	if pk.flags&marked == 0 {
		return true
	}
	pk.flags &^= marked
	ip := p.bytes(pk)
	class := ip.TrafficClass()
	switch outer, inner := pk.outerTOS&header.ECNMask, class&header.ECNMask; {
	case inner == header.NotECT && outer == header.CE:
		p.drop(pk, stats.DropTunnelECN)
		return false
	case inner != header.NotECT && outer == header.CE, inner == header.ECT0 && outer == header.ECT1:
		ip.SetTrafficClass(class&^header.ECNMask | outer)
	}
	return true
}

// leaveOverlay settles what a packet still owes to the tunnel that it came by.
// If it reports false, the packet is dropped.
func (p *Pipeline) leaveOverlay(pk *packet, a *fib.Action) bool {
	return p.carryECN(pk) && p.nameSource(pk, a)
}
