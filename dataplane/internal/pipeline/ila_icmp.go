package pipeline

import (
	"cairn/internal/fib"
	"cairn/internal/header"
	"cairn/internal/ila"
	"cairn/internal/tap"
)

// restoreQuote gives the packet that an ICMPv6 error quotes the destination that
// its sender wrote (ILA 5.9). The error's checksum is adjusted and not made anew,
// so that damage stays visible.
func (p *Pipeline) restoreQuote(pk *packet) {
	const quoteAt = header.IPv6Size + header.ICMPSize
	ip, t := p.bytes(pk), header.Transport{Offset: header.IPv6Size, Proto: header.ProtoICMPv6}
	if p.tables.ILA == nil || len(ip) < quoteAt+header.IPv6Size || !ip.Is6() || header.IPv6(ip).NextHeader() != t.Proto || !ip.IsICMPError(t) {
		return
	}
	quote := ip[quoteAt:]
	if !quote.Is6() {
		return
	}
	located, wasLocated := p.beforeLocator(quote)
	if !wasLocated {
		located.prefix, located.id = header.IPv6(quote).Dst()
	}
	original, wasNonLocal := p.beforeSubstitute(located)
	if !wasLocated && !wasNonLocal {
		return
	}
	before := header.Sum(quote, 0)
	original.applyTo(quote)
	p.asSent(quote)
	ip.AdjustChecksum(t, header.Add(before, ^header.Sum(quote, 0)))
	p.note(pk, tap.RestoreQuote)
}

// beforeLocator undoes the translation of a destination, if it is just what a
// current mapping gives.
func (p *Pipeline) beforeLocator(quote header.IP) (rewrite, bool) {
	locator, wire := header.IPv6(quote).Dst()
	if device, ok := p.tables.ILA.Devices[locator]; ok {
		return moveDevice(quote, device.Checksum, device.Prefix), true
	}
	for _, s := range p.tables.ILA.Spaces {
		id, rest, ok := s.Restore(wire, locator)
		if again, _, _ := s.Locate(id, locator); !ok || again != wire {
			continue
		}
		members := p.tables.Members(p.tables.Exact.Lookup(fib.IdentifierKey(s.Number, id)))
		for i := range members {
			if members[i].Kind == fib.Translate && members[i].Prefix()+s.Offset == locator {
				return rewrite{s.SIR, id, rest}, true
			}
		}
	}
	return rewrite{}, false
}

// beforeSubstitute carries a rewrite on from a non-local identifier's SIR address
// to the address that it stands for.
func (p *Pipeline) beforeSubstitute(w rewrite) (rewrite, bool) {
	if s := p.tables.ILA.SpaceOf(w.prefix); s != nil {
		if addr, ok := s.NonLocals[w.id]; ok {
			hi, lo := ila.Split(addr)
			return rewrite{hi, lo, header.Add(w.rest, ila.Between(w.addr(), addr))}, true
		}
	}
	return w, false
}
