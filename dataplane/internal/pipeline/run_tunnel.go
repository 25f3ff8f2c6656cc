package pipeline

import (
	"cairn/internal/fib"
	"cairn/internal/header"
)

// admitRun begins a tunnel run: it finds the leading packets that go whole into
// a tunnel with these flags, and settles their TTLs as tunnel does. It is a
// loop of its own because one that also wrote the headers would run out of
// registers. It need not check headroom, since a packet that has not been
// encapsulated here yet has all of it.
func (p *Pipeline) admitRun(packets []packet, results []uint32, flags fib.Flags) int {
	mem, actions := p.mem, viewOf(p.tables.Actions)
	results = results[:len(packets)]
	for i := range packets {
		pk, a := &packets[i], actions.at(results[i])
		if a.Kind != fib.Tunnel || a.Flags != flags || !plain(pk, a) {
			return i
		}
		switch ip := mem.window(pk.at); {
		case pk.flags != 0:
			if pk.outerTTL == 0 || pk.ref.Refuses(fib.Peer(a.Ref)) {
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

// spreadRun follows a tunnel run, which has left the packets pointing at their
// inner headers, and sets their source ports.
func (p *Pipeline) spreadRun(packets []packet) {
	for i, hash := range p.flowHashes(packets) {
		be.PutUint16(p.mem.window(packets[i].at-header.UDPSize), spreadPort(hash))
	}
}

// innerProto is the protocol number of each IP version.
var innerProto = [16]uint8{4: header.ProtoIPv4, 6: header.ProtoIPv6}

func (p *Pipeline) tunnelRun4(packets []packet, results []uint32, overhead uint32) {
	mem, actions, outputs := p.mem, viewOf(p.tables.Actions), viewOf(p.outputs)
	results = results[:len(packets)]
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
}

func (p *Pipeline) tunnelRun6(packets []packet, results []uint32, overhead uint32) {
	results = results[:len(packets)]
	hashes := p.flowHashes(packets)[:len(packets)]
	mem, actions, outputs := p.mem, viewOf(p.tables.Actions), viewOf(p.outputs)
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
}
