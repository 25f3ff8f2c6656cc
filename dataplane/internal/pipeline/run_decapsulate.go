package pipeline

import (
	"math/bits"

	"cairn/internal/fib"
	"cairn/internal/header"
	"cairn/internal/stats"
	"cairn/lpm"
)

// decapsulateRun takes whole tunnel packets with no option, no UDP checksum and
// no ECN mark. Each step may shorten the run, and only the last takes packets.
func (p *Pipeline) decapsulateRun(packets []packet, results []uint32) int {
	if max(p.v4.tail, p.v6.tail)+uint(len(packets)) > listSize {
		return 0
	}
	udp := p.tables.Actions[results[0]].Flags&fib.UDP != 0
	overhead := uint32(header.IPv4Size)
	if header.IP(p.mem.window(packets[0].at)).Is6() {
		overhead = header.IPv6Size
	}
	if udp {
		overhead += header.UDPSize
	}

	n := 0
	if p.assembly && overhead == header.IPv4Size+header.UDPSize {
		n = p.findOuterFast(packets, results)
	}
	if n = p.findOuterRun(packets, results, n, udp); n == 0 {
		return 0
	}
	peers, checked := p.findPeers(p.peerKeys[:n])
	if len(peers) == 0 {
		return 0
	}
	var tail *uint
	if n = 0; p.assembly {
		n, tail = p.offerInnerFast(packets[:len(peers)], peers, overhead)
	}
	if checked {
		p.prefetchRecords(peers[n:])
		peers = peers[:p.checkOriginRun(packets, peers, overhead)]
	}
	if n = min(n, len(peers)); n > 0 {
		*tail += uint(n)
	}
	n += p.takeInnerRun(packets[n:len(peers)], peers[n:], overhead)
	p.Counters[stats.Decapsulated] += uint64(n)
	return n
}

// findOuterRun checks the outer headers from start on. It leaves the senders in
// peerKeys, and the outer TTL and TOS in the packets.
func (p *Pipeline) findOuterRun(packets []packet, results []uint32, start int, udp bool) int {
	mem, index := p.mem, results[0]
	results = results[:len(packets)]
	for i := start; i < len(packets); i++ {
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
			pk.outerTTL, pk.outerTOS = outer[7], uint8(be.Uint16(outer)>>4)
			p.peerKeys[uint(i)%Batch] = fib.PeerKey6(be.Uint64(outer[8:]), be.Uint64(outer[16:]), sourcePort(payload, udp))
		} else {
			if be.Uint16(outer)&(0xff00|header.ECNMask) != 0x4500 || header.IPv4(outer).Fragment()&^header.DontFragment != 0 {
				return i
			}
			proto, payload, size = outer[9], be.Uint64(outer[header.IPv4Size:]), pk.size-header.IPv4Size
			pk.outerTTL, pk.outerTOS = outer[8], outer[1]
			p.peerKeys[uint(i)%Batch] = fib.PeerKey4(header.IPv4(outer).Src(), sourcePort(payload, udp))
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
func (p *Pipeline) takeInnerRun(packets []packet, peers []uint32, overhead uint32) int {
	mem, eafBit := p.mem, p.eafBit()
	peers = peers[:len(packets)]
	for i := range packets {
		pk := &packets[i]
		ip := mem.window(pk.at + overhead)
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
			if ip[0] != 0x45 || size+overhead > uint32(pk.size) || !ordinary4(ip, eafBit) || !plainHeaderValid(ip) {
				return i
			}
			next, p.v4.keys[p.v4.tail%listSize] = &p.v4.packets[p.v4.tail%listSize], header.IPv4(ip).Dst()
			p.v4.tail++
		}
		*next = packet{
			at: pk.at + overhead, size: uint16(size), port: pk.port, flags: tunnelled,
			ref: fib.Peer(peers[i]), outerTTL: pk.outerTTL, outerTOS: pk.outerTOS, passes: pk.passes + 1,
		}
	}
	return len(packets)
}
