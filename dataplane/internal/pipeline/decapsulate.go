package pipeline

import (
	"cairn/internal/fib"
	"cairn/internal/header"
	"cairn/internal/stats"
	"cairn/internal/tap"
)

// local takes a packet addressed to this host. From the wire, the XDP program
// sends only tunnel packets and the fragments that might be some.
func (p *Pipeline) local(pk *packet, a *fib.Action) {
	if !p.leaveOverlay(pk, a) {
		return
	}
	ip := p.bytes(pk)
	t := ip.Transport()
	switch {
	case !endsTunnel(a, t.Proto) || notForTunnelPort(ip, t):
		if t.Fragmented && p.peerOf(ip) != 0 {
			p.reassemble(pk, true)
		} else {
			p.toHost(pk)
		}
	case p.peerOf(ip) == 0:
		if t.Later {
			p.toHost(pk)
		} else {
			p.drop(pk, stats.DropUnknownPeer) // AERO 3.8
		}
	case t.Fragmented:
		p.reassemble(pk, false)
	default:
		p.decapsulate(pk, t, p.peerOf(ip))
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

func (p *Pipeline) peerOf(outer header.IP) fib.Peer {
	return fib.Peer(p.tables.Exact.Lookup(fib.PeerKey(outer.Src())))
}

func (p *Pipeline) toHost(pk *packet) {
	if p.Host != nil && p.Host.Put(pk.port, p.bytes(pk)) {
		p.note(pk, tap.ToHost)
		p.consume(pk)
	} else {
		p.drop(pk, stats.DropHostFull)
	}
}

// decapsulate removes the outer headers (AERO 3.7) and treats what is inside
// as a new arrival.
func (p *Pipeline) decapsulate(pk *packet, t header.Transport, from fib.Peer) {
	outer := p.bytes(pk)
	offset := t.Offset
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
		offset += header.UDPSize
	}
	inner := header.Cut(outer[offset:])
	if inner == nil || (t.Proto != header.ProtoUDP && inner.Is6() != (t.Proto == header.ProtoIPv6)) {
		p.drop(pk, stats.DropTunnelMalformed)
		return
	}
	pk.at += uint32(offset)
	pk.size = uint16(len(inner))
	pk.flags, pk.ref = tunnelled|pk.flags&traced, from
	pk.outerTTL, pk.outerTOS = outer.TTL(), outer.TrafficClass()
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
