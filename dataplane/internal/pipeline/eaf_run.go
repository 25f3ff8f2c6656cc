package pipeline

import (
	"cairn/internal/fib"
	"cairn/internal/header"
	"cairn/internal/stats"
	"cairn/ringbuf"
)

// eafBit returns the bit of a header's byte 6 that makes it no plain IPv4.
func (p *Pipeline) eafBit() uint8 {
	if p.tables.EAF == nil {
		return 0
	}
	return header.EAFFlag >> 8
}

// admitEAF takes the leading frames that are marked, and have nothing else
// unusual. It restores those for this ETR.
func (p *Pipeline) admitEAF(port uint8, frames []ringbuf.Desc) (n int) {
	if !p.acceptsEAF(port) {
		return 0
	}
	before := p.v4.tail
	if p.assembly {
		n = p.admitEAFFast(port, frames)
	}
	for mem, own := p.mem, p.tables.EAF.ETR; n < len(frames); n++ {
		at := uint32(frames[n].Addr)
		frame := mem.window(at)
		ip := header.IPv4(frame[header.EthernetSize:])
		size, etr := be.Uint16(ip[2:]), ip.ETR()
		if be.Uint32(frame[12:])>>8 != header.EtherTypeIPv4<<8|0x45 || !ip.IsEAF() ||
			uint32(size)+header.EthernetSize > frames[n].Len || !ordinary4(ip, 0) || suspect4[etr>>24] != 0 {
			break
		}
		l, key, pk := &p.transit, etr, packet{at: at + header.EthernetSize, size: size, port: port}
		if etr == own {
			l, key, pk.ref = &p.v4, ip.Dst(), fromCore
			word := be.Uint32(ip[4:]) & (0xffff<<16 | header.DontFragment)
			sum := uint64(be.Uint32(ip)) + uint64(word) + uint64(be.Uint16(ip[8:])) + uint64(ip.Src()) + uint64(key)
			be.PutUint32(ip[4:], word)
			be.PutUint16(ip[10:], ^header.Fold(sum))
		}
		l.keys[l.tail%listSize], l.packets[l.tail%listSize] = key, pk
		l.tail++
	}
	p.Counters[stats.EAFRestored] += uint64(p.v4.tail - before)
	return n
}

// insideCore counts the leading packets that may still be sent to an ETR.
func insideCore(packets []packet) int {
	for i := range packets {
		if packets[i].ref == fromCore {
			return i
		}
	}
	return len(packets)
}

func (p *Pipeline) markRun(packets []packet, results []uint32) int {
	mem, actions, outputs := p.mem, viewOf(p.tables.Actions), viewOf(p.outputs)
	results = results[:len(packets)]
	for i := range packets {
		pk, a := &packets[i], actions.at(results[i])
		frame, out := mem.window(pk.at-header.EthernetSize), outputs.at(uint32(a.Port))
		ip := header.IPv4(frame[header.EthernetSize:])
		if a.Kind != fib.EAF || a.Flags != 0 || !plain(pk, a) || pk.ref == fromCore ||
			ip.Fragment() != header.DontFragment && (ip.Fragment() != 0 || pk.size > a.MaxMTU) {
			return i
		}
		out.add(pk)
		ip[8]--
		ip.ToEAF(a.Ref)
		putEthernet(frame, a, header.EtherTypeIPv4)
	}
	return len(packets)
}

func (p *Pipeline) transitRun(packets []packet, results []uint32) int {
	switch {
	case p.leastRoom() < len(packets):
		return 0
	case p.assembly:
		return p.transitFast(packets, results)
	}
	mem, actions, outputs := p.mem, viewOf(p.tables.Actions), viewOf(p.outputs)
	results = results[:len(packets)]
	for i := range packets {
		pk, a := &packets[i], actions.at(results[i])
		frame, out := mem.window(pk.at-header.EthernetSize), outputs.at(uint32(a.Port))
		if a.Kind != fib.Forward || a.Flags != 0 || !plain(pk, a) {
			return i
		}
		out.add(pk)
		frame[header.EthernetSize+8]--
		putEthernet(frame, a, header.EtherTypeIPv4)
	}
	return len(packets)
}

// unwrapRun takes whole IP-in-IP packets with no option and no ECN mark, from
// senders that are not neighbours in an overlay.
func (p *Pipeline) unwrapRun(packets []packet, results []uint32) (n int) {
	core, l, index := p.tables.EAF, &p.v4, results[0]
	if core == nil || p.tables.Actions[index].Flags&fib.IPinIP == 0 {
		return 0
	}
	keys, peers := p.peerKeys[:0], p.scratch[:]
	for i := range packets[:min(len(packets), int(listSize-l.tail))] {
		pk, outer := &packets[i], header.IPv4(p.mem.window(packets[i].at))
		inner := outer[header.IPv4Size:]
		if results[i] != index || pk.flags != 0 || pk.passes >= maxPasses || !core.Unwraps(pk.port) ||
			be.Uint16(outer)&(0xff00|header.ECNMask) != 0x4500 || outer.Fragment()&^header.DontFragment != 0 ||
			outer.Protocol() != header.ProtoIPv4 || !core.IsETR(outer.Dst()) || inner[0] != 0x45 ||
			inner.TotalLength()+header.IPv4Size > int(pk.size) || !ordinary4(inner, header.EAFFlag>>8) || !plainHeaderValid(inner) {
			break
		}
		keys = append(keys, fib.HostKeyOf(fib.PeerKey4(outer.Src(), 0)))
	}
	if len(keys) == 0 {
		return 0
	}
	p.tables.Exact.LookupBatch(keys, peers[:len(keys)])
	for ; n < len(keys) && peers[n] == 0; n++ {
		pk, inner := &packets[n], header.IPv4(p.mem.window(packets[n].at+header.IPv4Size))
		l.keys[l.tail%listSize] = inner.Dst()
		l.packets[l.tail%listSize] = packet{
			at: pk.at + header.IPv4Size, size: uint16(inner.TotalLength()), port: pk.port, ref: fromCore, passes: pk.passes + 1,
		}
		l.tail++
	}
	p.Counters[stats.Decapsulated] += uint64(n)
	return n
}
