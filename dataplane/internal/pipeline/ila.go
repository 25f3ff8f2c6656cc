package pipeline

import (
	"net/netip"

	"cairn/internal/fib"
	"cairn/internal/header"
	"cairn/internal/ila"
	"cairn/internal/stats"
	"cairn/internal/tap"
)

// rewrite is a new destination, and what the transport checksum's sum loses by it.
type rewrite struct {
	prefix, id uint64
	rest       uint16
}

func (w rewrite) addr() netip.Addr { return ila.Join(w.prefix, w.id) }

func (w rewrite) applyTo(ip header.IP) {
	header.IPv6(ip).SetDst(w.prefix, w.id)
	if w.rest != 0 && !header.IPv6(ip).HasSegmentsLeft() {
		ip.AdjustChecksum(ip.Transport(), w.rest)
	}
}

// rewriteBy gives an identifier the prefix of a Translate or Restore.
func rewriteBy(a *fib.Action, id uint64) rewrite {
	if a.Checksum == ila.AdjustTransport {
		return rewrite{a.Prefix(), id, a.Delta}
	}
	return rewrite{a.Prefix(), id, 0}
}

// translate replaces the SIR prefix with a locator (ILA 5.2.1).
func (p *Pipeline) translate(pk *packet, a *fib.Action) {
	_, id := header.IPv6(p.bytes(pk)).Dst()
	p.sendToLocator(pk, a, rewriteBy(a, a.Checksum.ToWire(id, a.Delta)))
}

func (p *Pipeline) sendToLocator(pk *packet, a *fib.Action, to rewrite) {
	if !p.mayLeave(pk, a) || !p.leaveOverlay(pk, a) {
		return
	}
	// "Too big" must quote the SIR address, or the sender cannot tell which path
	// it is about. So an MTU that only the next lookup knows is fetched now.
	if a.Flags&fib.Reroute != 0 && pk.size > header.MinMTU6 {
		if mtu := largest(p.actionFor(pk, to.addr())); mtu != 0 && pk.size > mtu {
			p.refuse(pk, stats.DropTooBig, uint32(mtu))
			return
		}
	}
	p.spendHop(pk)
	to.applyTo(p.bytes(pk))
	p.Counters[stats.Translated]++
	p.note(pk, tap.Translate)
	p.emit(pk, a)
}

// restore puts the SIR prefix back in place of this node's locator (ILA
// 5.2.2). The second lookup finds whether the identifier is here or has moved.
func (p *Pipeline) restore(pk *packet, a *fib.Action) {
	locator, wire := header.IPv6(p.bytes(pk)).Dst()
	to, domain, sir := rewriteBy(a, a.Checksum.FromWire(wire, a.Delta)), a.Ref, a.Prefix()
	if a.Flags&fib.Indirect != 0 {
		s, known := p.tables.ILA.Spaces[a.Ref], false
		if to.id, to.rest, known = s.Restore(wire, locator); !known {
			p.refuse(pk, stats.DropNoIdentifier, 0)
			return
		}
		domain, sir = s.Number, s.Primary
	}
	// A local identifier seldom has a mapping as well, which spares it the longer lookup.
	moved := p.tables.Exact.Lookup(fib.IdentifierKey(domain, to.id)) != 0 && p.actionFor(pk, ila.Join(sir, to.id)).Kind == fib.Translate
	p.arrive(pk, to, moved)
}

// arrive ends a packet's way to this node's locator. One whose destination has
// moved follows it (ILA C.3), but only once, since nodes whose mappings are behind
// may point at each other. An error would only disturb a connection about to recover.
func (p *Pipeline) arrive(pk *packet, to rewrite, moved bool) {
	ip := p.bytes(pk)
	to.applyTo(ip)
	p.Counters[stats.Restored]++
	p.note(pk, tap.Restore)
	if moved {
		if header.IPv6(ip).FlowLabel() == fib.MovedLabel {
			p.drop(pk, stats.DropMovedAgain)
			return
		}
		be.PutUint32(ip, be.Uint32(ip)>>20<<20|fib.MovedLabel)
	}
	p.lookup(pk)
}
