package pipeline

import (
	"net/netip"

	"cairn/internal/fib"
	"cairn/internal/header"
	"cairn/internal/stats"
	"cairn/internal/tap"
)

// Control messages a second. Strangers have budgets of their own, so that a
// flood of forged sources cannot crowd out the neighbours.
const (
	senderPuntRate    = 200   // for one Client or stranger
	routerPuntRate    = 20000 // for one Relay or Server, which speaks for many
	strangersPuntRate = 20000 // for all strangers together
	puntSlots         = 1024

	notifyInterval = 500e6 // nanoseconds
	notifyBytes    = 128
)

// punts limits what the control plane is sent. Senders share slots by hash.
type punts struct {
	senders, strangers, routers [puntSlots]bucket
	allStrangers                bucket
	nextNotice                  [4 * puntSlots]int64
}

func (l *punts) init() {
	for i := range puntSlots {
		l.senders[i], l.strangers[i], l.routers[i] = newBucket(senderPuntRate), newBucket(senderPuntRate), newBucket(routerPuntRate)
	}
	l.allStrangers = newBucket(strangersPuntRate)
}

// isControl reports whether a tunnelled packet is for the link itself.
func isControl(inner header.IP) bool {
	return inner.Is6() && (inner[24] == 0xfe && inner[25]&0xc0 == 0x80 || inner[24] == 0xff && inner[25]&0xf == 2)
}

// puntControl passes a tunnel packet's contents to the state machines, which
// decide whether to believe it.
func (p *Pipeline) puntControl(pk *packet, from netip.AddrPort, peer fib.Peer, inner header.IP) {
	l, now := &p.punts, p.Clock()
	slot := mix(fib.PeerKey(from).ID^p.seed, uint64(from.Port())^oddA) % puntSlots
	var allowed bool
	switch {
	case peer == 0:
		allowed = l.strangers[slot].allow(now) && p.Punts.HasRoom() && l.allStrangers.allow(now)
	case peer&fib.Checked != 0:
		allowed = l.senders[slot].allow(now)
	default:
		allowed = l.routers[slot].allow(now)
	}
	if !allowed || !p.Punts.Punt(fib.Punt{Kind: fib.PuntControl, Port: int(pk.port), From: from, To: p.bytes(pk).Dst(), Packet: inner}) {
		p.drop(pk, stats.DropPuntRate)
		return
	}
	p.note(pk, tap.Punt)
	p.consume(pk)
}

// notify shows the control plane the start of a packet, which goes on its way.
func (p *Pipeline) notify(pk *packet) {
	ip, punt := p.bytes(pk), fib.Punt{Kind: fib.PuntNotify, Port: int(pk.port)}
	var sender uint64
	if pk.flags&tunnelled != 0 {
		punt.From, sender = p.senderOf(pk)
	}
	next := &p.punts.nextNotice[mix(fib.HostKey(ip.Dst()).ID^p.seed, sender^oddA)%uint64(len(p.punts.nextNotice))]
	if now := p.Clock(); now >= *next && p.Punts.HasRoom() {
		*next = now + notifyInterval
		punt.To, punt.Packet = ip.Dst(), ip[:min(len(ip), notifyBytes)]
		p.Punts.Punt(punt)
	}
}
