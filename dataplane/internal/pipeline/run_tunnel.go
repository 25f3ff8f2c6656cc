package pipeline

import (
	"math/bits"

	"cairn/internal/fib"
	"cairn/internal/header"
	"cairn/internal/stats"
	"cairn/lpm"
)

// maxOverhead is the longest that a tunnel's headers are.
const maxOverhead = header.IPv6Size + header.UDPSize

// admitRun begins a tunnel run: it finds the leading packets that go whole into
// a tunnel with these flags, and settles their TTLs as tunnel does. It is a
// loop of its own because one that also wrote the headers would run out of
// registers.
func (p *Pipeline) admitRun(packets []packet, results []uint32, flags fib.Flags) int {
	mem, actions, inFrame := p.mem, viewOf(p.tables.Actions), uint32(p.UMEM.FrameSize()-1)
	if flags&^(fib.UDP|fib.Outer6) != 0 || p.leastRoom() < len(packets) {
		return 0
	}
	results = results[:len(packets)]
	for i := range packets {
		pk, a := &packets[i], actions.at(results[i])
		if a.Kind != fib.Tunnel || a.Flags != flags || !plain(pk, a) || pk.at&inFrame < header.EthernetSize+maxOverhead {
			return i
		}
		switch ip := mem.window(pk.at); {
		case pk.flags != 0:
			if pk.outerTTL == 0 || fib.Peer(a.Ref) == pk.ref {
				return i
			}
		case header.IP(ip).Is6():
			pk.outerTTL, pk.outerTOS = ip[7]-1, uint8(be.Uint16(ip)>>4)
			header.IPv6(ip).DecrementHopLimit()
		default:
			pk.outerTTL, pk.outerTOS = ip[8]-1, ip[1]
			header.IPv4(ip).DecrementTTL()
		}
	}
	return len(packets)
}

// innerProto is the protocol number of each IP version.
var innerProto = [16]uint8{4: header.ProtoIPv4, 6: header.ProtoIPv6}

func (p *Pipeline) tunnelRun4(packets []packet, results []uint32) int {
	first := &p.tables.Actions[results[0]]
	n := p.admitRun(packets, results, first.Flags)
	p.Counters[stats.Encapsulated] += uint64(n)
	mem, actions, outputs := p.mem, viewOf(p.tables.Actions), viewOf(p.outputs)
	overhead := uint32(first.Overhead())
	packets, results = packets[:n], results[:n]
	for i := range packets {
		pk, a := &packets[i], actions.at(results[i])
		at, size := pk.at-overhead, uint32(pk.size)+overhead
		frame, proto := mem.window(at-header.EthernetSize), uint32(header.ProtoUDP)
		outputs.at(uint32(a.Port)).addFrame(at, size)
		outer := frame[header.EthernetSize:]
		if overhead == header.IPv4Size {
			proto = uint32(innerProto[outer[header.IPv4Size]>>4])
		} else {
			header.UDP(outer[header.IPv4Size:]).Put(header.AEROPort, a.RemotePort, int(size-header.IPv4Size))
		}
		word := uint32(header.DontFragment)
		if size <= header.MinMTU6 {
			word = p.ids.next() << 16
		}
		top := uint64(0x45<<24|uint32(pk.outerTOS)<<16|size)<<32 | uint64(word)
		third := uint32(pk.outerTTL)<<8 | proto
		sum := header.Fold(top>>32 + uint64(word) + uint64(third) + uint64(a.Delta))
		putEthernet(frame, a, header.EtherTypeIPv4)
		be.PutUint64(outer, top)
		be.PutUint32(outer[8:], third<<16|uint32(^sum))
		le.PutUint32(outer[12:], le.Uint32(a.Source[12:]))
		le.PutUint32(outer[16:], le.Uint32(a.Remote[12:]))
	}
	return n
}

func (p *Pipeline) tunnelRun6(packets []packet, results []uint32) int {
	first := &p.tables.Actions[results[0]]
	n := p.admitRun(packets, results, first.Flags)
	p.Counters[stats.Encapsulated] += uint64(n)
	packets, results = packets[:n], results[:n]
	hashes := p.flowHashes(packets)[:n]
	mem, actions, outputs := p.mem, viewOf(p.tables.Actions), viewOf(p.outputs)
	overhead := uint32(first.Overhead())
	for i := range packets {
		pk, a := &packets[i], actions.at(results[i])
		at, size := pk.at-overhead, uint32(pk.size)+overhead
		frame, proto := mem.window(at-header.EthernetSize), uint8(header.ProtoUDP)
		outputs.at(uint32(a.Port)).addFrame(at, size)
		outer := frame[header.EthernetSize:]
		if overhead == header.IPv6Size {
			proto = innerProto[outer[header.IPv6Size]>>4]
		} else {
			header.UDP(outer[header.IPv6Size:]).Put(header.AEROPort, a.RemotePort, int(size-header.IPv6Size))
		}
		putEthernet(frame, a, header.EtherTypeIPv6)
		be.PutUint64(outer, firstWord6(pk, size, proto, flowLabel(hashes[i])))
		*(*[16]byte)(outer[8:]) = a.Source
		*(*[16]byte)(outer[24:]) = a.Remote
	}
	return n
}

// decapsulateRun takes whole tunnel packets with no option, no UDP checksum and
// no ECN mark, whose senders it looks up together.
func (p *Pipeline) decapsulateRun(packets []packet, results []uint32) int {
	n := p.findOuterRun(packets, results)
	peers := p.scratch[:n]
	p.tables.Exact.LookupBatch(p.peerKeys[:n], peers)
	for i, peer := range peers {
		if peer == 0 {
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
			p.peerKeys[i%Batch] = fib.PeerKey6(header.IPv6(outer).Src())
		} else {
			if be.Uint16(outer)&(0xff00|header.ECNMask) != 0x4500 || header.IPv4(outer).Fragment()&^header.DontFragment != 0 {
				return i
			}
			proto, payload, size = outer[9], be.Uint64(outer[header.IPv4Size:]), pk.size-header.IPv4Size
			p.peerKeys[i%Batch] = fib.PeerKey4(header.IPv4(outer).Src())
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
