package pipeline

import (
	"math/bits"

	"cairn/internal/fib"
	"cairn/internal/header"
	"cairn/internal/stats"
	"cairn/lpm"
)

// decapsulateRun takes whole tunnel packets with no option, no UDP checksum and
// no ECN mark, whose senders it looks up together.
func (p *Pipeline) decapsulateRun(packets []packet, results []uint32) int {
	n := p.findOuterRun(packets, results)
	peers := p.scratch[:n]
	p.tables.Exact.LookupBatch(p.peerKeys[:n], peers)
	for i, peer := range peers {
		if peer != 0 {
			continue
		}
		if peers[i] = p.tables.Exact.Lookup(fib.HostKeyOf(p.peerKeys[i])) &^ uint32(fib.SomePort); peers[i] == 0 {
			n = i
			break
		}
	}
	if max(p.v4.tail, p.v6.tail)+uint(n) > listSize {
		return 0
	}
	n = p.takeInnerRun(packets[:n], peers, p.tables.Actions[results[0]].Flags&fib.UDP != 0)
	p.Counters[stats.Decapsulated] += uint64(n)
	return n
}

// findOuterRun checks the outer headers, and leaves the senders in peerKeys.
func (p *Pipeline) findOuterRun(packets []packet, results []uint32) int {
	mem, index := p.mem, results[0]
	udp := p.tables.Actions[index].Flags&fib.UDP != 0
	results = results[:len(packets)]
	for i := range packets {
		pk := &packets[i]
		outer := mem.window(pk.at)
		if results[i] != index || pk.flags != 0 || pk.passes >= maxPasses {
			return i
		}
		var proto uint8
		var payload uint64 // the first bytes, which for UDP are its header
		var size uint16
		if header.IP(outer).Is6() {
			if outer[1]>>4&header.ECNMask != 0 {
				return i
			}
			proto, payload, size = outer[6], be.Uint64(outer[header.IPv6Size:]), pk.size-header.IPv6Size
			p.peerKeys[i%Batch] = fib.PeerKey6(be.Uint64(outer[8:]), be.Uint64(outer[16:]), sourcePort(payload, udp))
		} else {
			if be.Uint16(outer)&(0xff00|header.ECNMask) != 0x4500 || header.IPv4(outer).Fragment()&^header.DontFragment != 0 {
				return i
			}
			proto, payload, size = outer[9], be.Uint64(outer[header.IPv4Size:]), pk.size-header.IPv4Size
			p.peerKeys[i%Batch] = fib.PeerKey4(header.IPv4(outer).Src(), sourcePort(payload, udp))
		}
		if udp {
			if proto != header.ProtoUDP || payload<<16 != header.AEROPort<<48|uint64(size)<<32 {
				return i
			}
		} else if proto == 0 || proto != innerProto[bits.RotateLeft64(payload, 4)%16] {
			return i
		}
	}
	return len(packets)
}

func sourcePort(payload uint64, udp bool) uint16 {
	if udp {
		return uint16(payload >> 48)
	}
	return header.AEROPort
}

// takeInnerRun admits the packets inside, as the input stage would.
func (p *Pipeline) takeInnerRun(packets []packet, peers []uint32, udp bool) int {
	if len(packets) == 0 {
		return 0
	}
	mem := p.mem
	outer6, overhead := header.IP(mem.window(packets[0].at)).Is6(), uint32(header.IPv4Size)
	if outer6 {
		overhead = header.IPv6Size
	}
	if udp {
		overhead += header.UDPSize
	}
	peers = peers[:len(packets)]
	for i := range packets {
		pk := &packets[i]
		outer, ip := mem.window(pk.at), mem.window(pk.at+overhead)
		if peer := fib.Peer(peers[i]); peer&fib.Checked != 0 {
			record := &p.tables.Actions[peer.Record()]
			if header.IP(ip).Is6() && !record.Owns6(be.Uint64(ip[8:])) || !header.IP(ip).Is6() && !record.Owns4(be.Uint32(ip[12:])) {
				return i
			}
		}
		var next *packet
		var size uint32
		if header.IP(ip).Is6() {
			size = uint32(be.Uint16(ip[4:])) + header.IPv6Size
			if size+overhead > uint32(pk.size) || !ordinary6(ip) {
				return i
			}
			next, p.v6.keys[p.v6.tail%listSize] = &p.v6.packets[p.v6.tail%listSize], lpm.Addr6{Hi: be.Uint64(ip[24:]), Lo: be.Uint64(ip[32:])}
			p.v6.tail++
		} else {
			size = uint32(be.Uint16(ip[2:]))
			if ip[0] != 0x45 || size+overhead > uint32(pk.size) || !ordinary4(ip) || !plainHeaderValid(ip) {
				return i
			}
			next, p.v4.keys[p.v4.tail%listSize] = &p.v4.packets[p.v4.tail%listSize], header.IPv4(ip).Dst()
			p.v4.tail++
		}
		ttl, tos := outer[8], outer[1]
		if outer6 {
			ttl, tos = outer[7], uint8(be.Uint16(outer)>>4)
		}
		*next = packet{
			at: pk.at + overhead, size: uint16(size), port: pk.port, flags: tunnelled,
			ref: fib.Peer(peers[i]), outerTTL: ttl, outerTOS: tos, passes: pk.passes + 1,
		}
	}
	return len(packets)
}
