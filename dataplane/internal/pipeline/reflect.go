package pipeline

import (
	"cairn/internal/fib"
	"cairn/internal/header"
	"cairn/internal/stats"
)

// No table leads to a link-local address, nor to a tenant's until it is in SIR
// form. Such a sender is answered at the MAC address that its frame came from, so
// the packet must be fresh from the wire.

func (p *Pipeline) reflect(answer, about *packet) {
	frame, back := p.mem.window(about.at-header.EthernetSize), fib.Action{Port: about.port}
	copy(back.MACs[:6], frame[6:])
	copy(back.MACs[6:], frame)
	p.emit(answer, &back)
}

// fromUnicast reports whether a frame is between two hosts.
func (p *Pipeline) fromUnicast(pk *packet) bool {
	frame := p.mem.window(pk.at - header.EthernetSize)
	return (frame[0]|frame[6])&1 == 0
}

// answerPing is all that a tenant's gateway address offers. Linux could not tell
// which of two tenants with the same address to answer.
func (p *Pipeline) answerPing(pk *packet) {
	ip := p.bytes(pk)
	t := ip.Transport()
	proto, request, reply := uint8(header.ProtoICMP), uint8(header.ICMPEcho), uint8(header.ICMPEchoReply)
	if ip.Is6() {
		proto, request, reply = header.ProtoICMPv6, header.ICMPv6Echo, header.ICMPv6EchoReply
	}
	if t.Proto != proto || t.Fragmented || !t.Shows(ip, header.ICMPSize) || ip[t.Offset] != request ||
		!ip.ChecksumValid(t) || !p.fromUnicast(pk) {
		p.refuse(pk, stats.DropTenantDenied, 0)
		return
	}
	offset, message := header.Size(ip.Dst()), ip[t.Offset:]
	answer, ok := p.derive(pk, offset+len(message))
	if !ok {
		p.drop(pk, stats.DropNoFrame)
		return
	}
	out := p.bytes(&answer)
	out.Put(header.Fields{Src: ip.Dst(), Dst: ip.Src(), Proto: proto, TTL: header.DefaultTTL, ID: uint16(p.ids.next())})
	copy(out[offset:], message)
	out[offset] = reply
	out.SetChecksum(header.Transport{Offset: offset, Proto: proto})
	p.reflect(&answer, pk)
	p.consume(pk)
}

// refuseOnLink is refuse for such a sender.
func (p *Pipeline) refuseOnLink(pk *packet, reason stats.Drop, typ, code uint8, info uint32) {
	ip := p.bytes(pk)
	source := p.addressOn(pk.port, ip)
	if typ != 0 && source.IsValid() && p.fromUnicast(pk) && !ip.Dst().IsMulticast() && ip.MayAnswer() && p.errorAllowed(pk, reason) {
		if answer, ok := p.makeError(pk, source, typ, code, info); ok {
			p.reflect(&answer, pk)
		}
	}
	p.drop(pk, reason)
}

// refuseBeyondScope drops an IPv6 packet whose source is link-local (RFC 4443
// section 3.1).
func (p *Pipeline) refuseBeyondScope(pk *packet) {
	const beyondScope = 2
	if p.actionFor(pk, p.bytes(pk).Dst()).Kind == fib.Local {
		p.drop(pk, stats.DropBadSource)
	} else {
		p.refuseOnLink(pk, stats.DropBadSource, header.ICMPv6Unreachable, beyondScope, 0)
	}
}
