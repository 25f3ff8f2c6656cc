package pipeline

import (
	"cairn/internal/fib"
	"cairn/internal/header"
	"cairn/internal/ila"
	"cairn/internal/stats"
	"cairn/lpm"
)

// A run is a shortcut through apply: a loop that takes the leading packets of a
// batch for as long as they are the common case of one action, and returns how
// many it took. Runs make no calls, since one would spill every register on
// every turn. A test holds them to the same bytes as apply.

// run takes what it can of a batch, by the kind of its first action.
func (p *Pipeline) run(packets []packet, results []uint32) (n int) {
	switch first := &p.tables.Actions[results[0]]; {
	case first.Kind == fib.Forward:
		n = p.sendRun(packets, results, first)
	case first.Kind == fib.Tunnel && first.Flags&^(fib.UDP|fib.Outer6|fib.Spread) == 0:
		if n = p.sendRun(packets, results, first); first.Flags&fib.Spread != 0 {
			p.spreadRun(packets[:n])
		}
		p.Counters[stats.Encapsulated] += uint64(n)
	case first.Kind == fib.Tunnel && first.Flags == fib.ToETR:
		if n = insideCore(packets); n > 0 {
			n = p.sendRun(packets[:n], results, first)
		}
		p.Counters[stats.Encapsulated] += uint64(n)
	case first.Kind == fib.EAF:
		n = p.sendRun(packets, results, first)
		p.Counters[stats.EAFMarked] += uint64(n)
	case first.Kind == fib.Translate:
		n = p.sendRun(packets, results, first)
		p.Counters[stats.Translated] += uint64(n)
	case first.Kind == fib.Domain && first.Flags == 0:
		n = p.domainRun(packets, results)
	case first.Kind == fib.Domain && first.Flags == fib.Indirect:
		n = p.indirectRun(packets, results)
	case first.Kind == fib.Local && first.Flags&(fib.UDP|fib.IPinIP) != 0 && p.tables.Tenants == nil:
		// Neither of these screens what it takes out of a tunnel.
		if n = p.unwrapRun(packets, results); n == 0 {
			n = p.decapsulateRun(packets, results)
		}
	}
	return n
}

// sendRun is for the runs that end in an output, which it has checked for room.
func (p *Pipeline) sendRun(packets []packet, results []uint32, first *fib.Action) int {
	switch is6 := header.IP(p.mem.window(packets[0].at)).Is6(); {
	case p.leastRoom() < len(packets):
		return 0
	case p.assembly:
		return p.sendFast(packets, results, first, is6)
	case first.Kind == fib.Forward && is6:
		return p.forwardRun6(packets, results)
	case first.Kind == fib.Forward:
		return p.forwardRun4(packets, results)
	case first.Kind == fib.Translate:
		return p.translateRun(packets, results)
	case first.Kind == fib.EAF:
		return p.markRun(packets, results)
	}
	n := p.admitRun(packets, results, first.Flags)
	if first.Flags&fib.Outer6 != 0 {
		p.tunnelRun6(packets[:n], results, uint32(first.Overhead()))
	} else {
		p.tunnelRun4(packets[:n], results, uint32(first.Overhead()))
	}
	return n
}

// plain reports whether a packet needs nothing but its action, and fits.
func plain(pk *packet, a *fib.Action) bool { return pk.size <= a.MTU && pk.flags&^tunnelled == 0 }

func (p *Pipeline) forwardRun4(packets []packet, results []uint32) int {
	mem, actions, outputs := p.mem, viewOf(p.tables.Actions), viewOf(p.outputs)
	results = results[:len(packets)]
	for i := range packets {
		pk, a := &packets[i], actions.at(results[i])
		frame, out := mem.window(pk.at-header.EthernetSize), outputs.at(uint32(a.Port))
		ip := header.IP(frame[header.EthernetSize:])
		if a.Kind != fib.Forward || a.Flags != 0 || !plain(pk, a) || ip.Is6() {
			return i
		}
		out.add(pk)
		header.IPv4(ip).DecrementTTL()
		putEthernet(frame, a, header.EtherTypeIPv4)
	}
	return len(packets)
}

func (p *Pipeline) forwardRun6(packets []packet, results []uint32) int {
	mem, actions, outputs := p.mem, viewOf(p.tables.Actions), viewOf(p.outputs)
	results = results[:len(packets)]
	for i := range packets {
		pk, a := &packets[i], actions.at(results[i])
		frame, out := mem.window(pk.at-header.EthernetSize), outputs.at(uint32(a.Port))
		ip := header.IP(frame[header.EthernetSize:])
		if a.Kind != fib.Forward || a.Flags != 0 || !plain(pk, a) || !ip.Is6() {
			return i
		}
		out.add(pk)
		header.IPv6(ip).DecrementHopLimit()
		putEthernet(frame, a, header.EtherTypeIPv6)
	}
	return len(packets)
}

// domainRun queues packets for the lookup of their identifiers.
func (p *Pipeline) domainRun(packets []packet, results []uint32) int {
	l, mem, index := &p.exact, p.mem, results[0]
	key, tail := fib.IdentifierKey(p.tables.Actions[index].Ref, 0), l.tail
	packets = packets[:min(len(packets), int(listSize-tail))]
	n := 0
	for ; n < len(packets) && results[n] == index; n++ {
		_, id := header.IPv6(mem.window(packets[n].at)).Dst()
		l.keys[(tail+uint(n))%listSize] = lpm.Key{ID: id, Space: key.Space}
	}
	l.tail += uint(copy(l.packets[tail:], packets[:n]))
	return n
}

// indirectRun only looks its identifiers up together, so that their cache misses
// overlap, and leaves the rest to the general code.
func (p *Pipeline) indirectRun(packets []packet, results []uint32) int {
	var keys [Batch]lpm.Key
	var found [Batch]uint32
	domain, n := p.tables.Actions[results[0]].Ref, 0
	for ; n < len(packets) && results[n] == results[0]; n++ {
		_, id := header.IPv6(p.mem.window(packets[n].at)).Dst()
		keys[n] = fib.IdentifierKey(domain, id)
	}
	p.tables.Exact.LookupBatch(keys[:n], found[:])
	space := p.tables.ILA.Spaces[domain]
	for i := range packets[:n] {
		p.follow(&packets[i], space, p.member(&packets[i], found[i]), keys[i].ID)
	}
	return n
}

func (p *Pipeline) translateRun(packets []packet, results []uint32) (n int) {
	mem, actions, outputs := p.mem, viewOf(p.tables.Actions), viewOf(p.outputs)
	results = results[:len(packets)]
	for ; n < len(packets); n++ {
		pk, a := &packets[n], actions.at(results[n])
		frame, out := mem.window(pk.at-header.EthernetSize), outputs.at(uint32(a.Port))
		if a.Kind != fib.Translate || a.Flags != 0 || a.Checksum == ila.AdjustTransport || !plain(pk, a) {
			break
		}
		out.add(pk)
		ip := header.IPv6(frame[header.EthernetSize:])
		_, id := ip.Dst()
		ip.SetDst(a.Prefix(), a.Checksum.ToWire(id, a.Delta))
		ip.DecrementHopLimit()
		putEthernet(frame, a, header.EtherTypeIPv6)
	}
	return n
}
