package pipeline

import (
	"net/netip"

	"cairn/internal/fib"
	"cairn/internal/header"
	"cairn/internal/stats"
	"cairn/internal/tap"
)

// What a worker may send the control plane in a second.
const (
	senderPuntRate    = 200   // control messages from one Client or stranger
	routerPuntRate    = 20000 // from one Relay or Server, which speaks for many
	strangersPuntRate = 20000 // from all strangers together

	searchRate       = 5120 // requests to resolve a neighbour
	senderSearchRate = 200  // of those, for one sender
	senderSearches   = 256  // at once, which sweeps a /24
	hostSearchRate   = 4    // and about one neighbour

	noticeRate     = 8192
	flowNoticeRate = 2 // about one sender and destination
	noticeBytes    = 128
)

// hostRate is about what Linux takes through a tun device in a second. It
// limits nothing, but says who is modest.
const hostRate = 128_000

// punts limits what leaves a worker by its rings. Each kind has a budget of its
// own, so that a flood of one cannot crowd out another.
type punts struct {
	senders, routers meters
	neighbors        demand
	strangers        budget

	searchers, sought meters
	searches          budget

	noticed meters
	notices budget

	host demand
}

func newPunts(ports int) punts {
	return punts{
		senders:   newMeters(newPace(senderPuntRate), senderSlots),
		routers:   newMeters(newPace(routerPuntRate), senderSlots),
		neighbors: newDemand(routerPuntRate, ports),
		strangers: newBudget(strangersPuntRate, ports),
		searchers: newMeters(burstyPace(senderSearchRate, senderSearches), senderSlots),
		sought:    newMeters(burstyPace(hostSearchRate, 1), destinationSlots),
		searches:  newBudget(searchRate, ports),
		noticed:   newMeters(burstyPace(flowNoticeRate, 1), destinationSlots),
		notices:   newBudget(noticeRate, ports),
		host:      newDemand(hostRate, ports),
	}
}

// mayPunt is for what is less urgent than a neighbour's control message.
func (p *Pipeline) mayPunt(b *budget, c claimant, now int64) bool {
	r := b.ask(c, now)
	return p.Punts.halfAdmits(r) && b.spend(r, now)
}

// isControl reports whether a tunnelled packet is for the link itself.
func isControl(inner header.IP) bool {
	return inner.Is6() && (inner[24] == 0xfe && inner[25]&0xc0 == 0x80 || inner[24] == 0xff && inner[25]&0xf == 2)
}

// puntControl passes a tunnel packet's contents to the state machines, which
// decide whether to believe it.
func (p *Pipeline) puntControl(pk *packet, from netip.AddrPort, peer fib.Peer, inner header.IP) {
	l, now := &p.punts, p.Clock()
	own, sender := &l.senders, p.hashAddr(from.Addr(), uint64(from.Port()))
	if peer != 0 && peer&fib.Checked == 0 {
		own = &l.routers
	}
	allowed := own.admits(sender, now)
	if peer == 0 {
		allowed = allowed && p.mayPunt(&l.strangers, p.claimantOf(pk), now)
	} else {
		allowed = allowed && p.Punts.admits(l.neighbors.ask(claimant{pk.port, sender}, now))
	}
	if !allowed || !p.Punts.Punt(fib.Punt{Kind: fib.PuntControl, Stranger: peer == 0, Port: int(pk.port), From: from, To: p.bytes(pk).Dst(), Packet: inner}) {
		p.drop(pk, stats.DropPuntRate)
		return
	}
	own.charge(sender, now)
	p.note(pk, tap.Punt)
	p.consume(pk)
}

// askForNeighbor has Linux resolve the on-link host that a packet waits for.
// Gateways need no asking: the control plane keeps them fresh.
func (p *Pipeline) askForNeighbor(pk *packet, port uint8, addr netip.Addr) {
	l, now, host := &p.punts, p.Clock(), p.hashAddr(addr, uint64(port))
	if !l.sought.admits(host, now) {
		return
	}
	c := p.claimantOf(pk)
	if !l.searchers.admits(c.sender, now) || !p.mayPunt(&l.searches, c, now) {
		p.Counters[stats.PuntsLimited]++
		return
	}
	l.searchers.charge(c.sender, now)
	l.sought.charge(host, now)
	p.Punts.Punt(fib.Punt{Kind: fib.PuntResolve, Arrival: pk.port, Port: int(port), To: addr})
}

// confirmNeighbor tells Linux that a Stale neighbour is in use. It needs no
// budget, since no sender can make more of those.
func (p *Pipeline) confirmNeighbor(a *fib.Action) {
	l, now, host := &p.punts, p.Clock(), p.hashAddr(a.RemoteAddr(), ^uint64(a.Port))
	if l.sought.admits(host, now) && p.Punts.halfAdmits(topRank) {
		l.sought.charge(host, now)
		p.Punts.Punt(fib.Punt{Kind: fib.PuntConfirm, Port: int(a.Port), To: a.RemoteAddr()})
	}
}

// notify shows the control plane the start of a packet, which goes on its way.
func (p *Pipeline) notify(pk *packet) {
	ip, punt := p.bytes(pk), fib.Punt{Kind: fib.PuntNotify, Port: int(pk.port)}
	var sender uint64
	if pk.flags&tunnelled != 0 {
		punt.From, sender = p.senderOf(pk)
	}
	l, now, flow := &p.punts, p.Clock(), p.hashAddr(ip.Dst(), sender)
	switch {
	case !l.noticed.admits(flow, now):
	case !p.mayPunt(&l.notices, p.claimantOf(pk), now):
		p.Counters[stats.PuntsLimited]++
	default:
		l.noticed.charge(flow, now)
		punt.To, punt.Packet = ip.Dst(), ip[:min(len(ip), noticeBytes)]
		p.Punts.Punt(punt)
	}
}

func (p *Pipeline) toHost(pk *packet) {
	if p.Host != nil && p.Host.admits(p.punts.host.ask(p.claimantOf(pk), p.Clock())) && p.Host.Put(pk.port, p.bytes(pk)) {
		p.note(pk, tap.ToHost)
		p.consume(pk)
	} else {
		p.drop(pk, stats.DropHostFull)
	}
}
