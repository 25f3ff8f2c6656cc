package pipeline

import (
	"cairn/internal/fib"
	"cairn/internal/header"
	"cairn/internal/ila"
	"cairn/internal/stats"
	"cairn/internal/tap"
)

// translate replaces the SIR prefix with a locator (ILA 5.2.1).
func (p *Pipeline) translate(pk *packet, a *fib.Action) {
	if !p.mayLeave(pk, a) || !p.leaveOverlay(pk, a) {
		return
	}
	ip := p.bytes(pk)
	_, id := header.IPv6(ip).Dst()
	id = a.Checksum.ToWire(id, a.Delta)
	// "Too big" must quote the SIR address, or the sender cannot tell which path
	// it is about. So an MTU that only the next lookup knows is fetched now.
	if a.Flags&fib.Reroute != 0 && pk.size > header.MinMTU6 {
		if mtu := largest(p.actionFor(pk, ila.Join(a.Prefix(), id))); mtu != 0 && pk.size > mtu {
			p.refuse(pk, stats.DropTooBig, uint32(mtu))
			return
		}
	}
	p.spendHop(pk)
	setDestination(ip, a, id)
	p.Counters[stats.Translated]++
	p.note(pk, tap.Translate)
	p.emit(pk, a)
}

// restore puts the SIR prefix back in place of this node's locator (ILA
// 5.2.2). The second lookup finds whether the identifier is here or has moved.
func (p *Pipeline) restore(pk *packet, a *fib.Action) {
	ip := p.bytes(pk)
	_, id := header.IPv6(ip).Dst()
	setDestination(ip, a, a.Checksum.FromWire(id, a.Delta))
	p.Counters[stats.Restored]++
	p.note(pk, tap.Restore)
	p.lookup(pk)
}

func setDestination(ip header.IP, a *fib.Action, id uint64) {
	header.IPv6(ip).SetDst(a.Prefix(), id)
	if a.Checksum == ila.AdjustTransport {
		ip.AdjustChecksum(ip.Transport(), a.Delta)
	}
}
