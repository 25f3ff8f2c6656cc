package pipeline

import (
	"cairn/internal/fib"
	"cairn/internal/header"
	"cairn/internal/stats"
)

// reflect sends an answer to the MAC address that a frame came from, since no
// table leads to a tenant's address until it is in SIR form.
func (p *Pipeline) reflect(answer, about *packet, t *fib.Tenant) {
	for i := range t.Links {
		if back := t.Links[i]; back.Port == about.port {
			copy(back.MACs[:6], p.mem.window(about.at - header.EthernetSize)[6:])
			p.emit(answer, &back)
			return
		}
	}
}

// fromUnicast reports whether a frame, fresh from the wire, is between two hosts.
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
	p.reflect(&answer, pk, p.entering)
	p.consume(pk)
}

// refuseEntering is the end of refuse for a packet that is still as its tenant
// sent it.
func (p *Pipeline) refuseEntering(pk *packet, reason stats.Drop, typ, code uint8, info uint32) {
	ip, source := p.bytes(pk), p.tables.Ports[pk.port].Addr4
	if ip.Is6() {
		source = p.tables.Ports[pk.port].Addr6
	}
	if typ != 0 && source.IsValid() && p.fromUnicast(pk) && !ip.Dst().IsMulticast() && ip.MayAnswer() && p.errorAllowed(pk, reason) {
		if answer, ok := p.makeError(pk, source, typ, code, info); ok {
			p.reflect(&answer, pk, p.entering)
		}
	}
	p.drop(pk, reason)
}
