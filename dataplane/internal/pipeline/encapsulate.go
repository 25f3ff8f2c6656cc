package pipeline

import (
	"cairn/internal/fib"
	"cairn/internal/header"
	"cairn/internal/stats"
	"cairn/internal/tap"
)

// The sizes of AERO 3.9.
const (
	alwaysCarried = 1500 // inner packets up to this size always pass
	fragmentSize  = 1024
)

// fragmentRate bounds the IPv4 datagrams a second that are fragmented with no
// checksum to catch a wrong reassembly, so that an identification outlives the
// reassembly of the datagram before it even with half of them unused.
const fragmentRate = 1 << 16 / 2 / (reassemblyTime / 1e9)

func leadsBack(pk *packet, a *fib.Action) bool {
	return pk.flags&tunnelled != 0 && a.Kind == fib.Tunnel && pk.ref.Refuses(fib.Peer(a.Ref))
}

// largest is the size above which an action refuses a packet that may not be
// fragmented. It is zero if the action does not know.
func largest(a *fib.Action) uint16 {
	if a.Kind == fib.Tunnel && a.Flags&(fib.Unresolved|fib.ToETR) == 0 {
		return max(a.MaxMTU, alwaysCarried)
	}
	return a.MTU
}

// tunnel admits a packet to the overlay (AERO 3.6 and 3.9).
func (p *Pipeline) tunnel(pk *packet, a *fib.Action) {
	ip := p.bytes(pk)
	// A packet that came by tunnel has not left the overlay link: it keeps its
	// TTL, and the new outer header continues the old one.
	readmitted := pk.flags&tunnelled != 0
	switch {
	case leadsBack(pk, a):
		p.refuseFlow(pk, a)
		return
	case a.Flags&fib.ToETR != 0 && leftCore(pk):
		p.refuse(pk, stats.DropEAFNotHere, 0)
		return
	case !readmitted && pk.flags&expiring != 0:
		p.refuse(pk, stats.DropTTL, 0)
		return
	case readmitted && pk.outerTTL == 0:
		p.drop(pk, stats.DropTTL)
		return
	case a.Flags&fib.Unresolved != 0:
		p.holdPacket(pk)
		return
	case pk.size > largest(a) && !mayFragment(ip):
		p.refuse(pk, stats.DropTooBig, uint32(largest(a)))
		return
	case p.headroom(pk) < a.Overhead():
		p.drop(pk, stats.DropLoop)
		return
	}
	if a.Flags&fib.Notify != 0 && pk.flags&quiet == 0 {
		p.notify(pk)
	}
	if !readmitted {
		p.spendHop(pk)
		pk.outerTTL, pk.outerTOS = ip.TTL(), ip.TrafficClass()
	}
	if pk.size > a.MTU && a.Flags&fib.ToETR != 0 {
		p.fragment(pk, int(a.MTU), func(piece packet) { p.encapsulate(&piece, a) })
		return
	}
	if pk.size > alwaysCarried && pk.size > a.MTU && mayFragment(ip) {
		p.fragment(pk, fragmentSize, func(piece packet) { p.encapsulate(&piece, a) })
		return
	}
	p.encapsulate(pk, a)
}

// refuseFlow ends a packet that leadsBack (IRON 6.2).
func (p *Pipeline) refuseFlow(pk *packet, a *fib.Action) {
	switch {
	case pk.ref&fib.Peer(a.Ref)&fib.Inward == 0:
		p.drop(pk, stats.DropBackToSender)
	case pk.ref&fib.Checked != 0:
		p.notify(pk) // so that the sender can be told to go by its own Server
		p.drop(pk, stats.DropOverlayFlow)
	default:
		p.refuse(pk, stats.DropNoEP, 0)
	}
}

// encapsulate adds the outer headers (AERO 3.7), and fragments the result if
// the path is not known to carry it.
func (p *Pipeline) encapsulate(pk *packet, a *fib.Action) {
	whole := pk.size <= a.MTU || pk.size > alwaysCarried
	if !whole && a.Flags&(fib.Outer6|fib.UDP) == 0 && !p.fragmentBudget.allow(p.claimantOf(pk), p.Clock()) {
		p.drop(pk, stats.DropFragmentRate)
		return
	}
	inner := p.bytes(pk)
	proto := uint8(header.ProtoIPv4)
	if a.Flags&fib.UDP != 0 {
		proto = header.ProtoUDP
	} else if inner.Is6() {
		proto = header.ProtoIPv6
	}
	overhead := a.Overhead()
	pk.at -= uint32(overhead)
	pk.size += uint16(overhead)
	pk.flags, pk.ref = originated|quiet|pk.flags&traced, 0
	outer := p.bytes(pk)
	switch {
	case a.Flags&fib.Outer6 != 0:
		putOuter6(outer, pk, a, proto, flowLabel(p.flowHash(inner)))
	case !whole:
		putOuter4(outer, pk, a, proto, p.fragmentIDs.next()<<16)
	case pk.size > header.MinMTU6:
		putOuter4(outer, pk, a, proto, header.DontFragment)
	default:
		putOuter4(outer, pk, a, proto, p.ids.next()<<16)
	}
	if proto == header.ProtoUDP {
		udp := header.Transport{Offset: overhead - header.UDPSize, Proto: proto}
		source := uint16(header.AEROPort)
		if a.Flags&fib.Spread != 0 {
			source = spreadPort(p.flowHash(inner))
		}
		header.UDP(outer[udp.Offset:]).Put(source, a.RemotePort, len(outer)-udp.Offset)
		if !whole {
			outer.SetChecksum(udp)
		}
	}
	p.Counters[stats.Encapsulated]++
	p.note(pk, tap.Encapsulate)
	if whole {
		p.emit(pk, a)
		return
	}
	p.fragment(pk, min(fragmentSize, int(a.MTU)+overhead), func(piece packet) { p.emit(&piece, a) })
}

// flowLabel is never zero, which would mean "no flow" (RFC 6438). It comes from
// the hash's low bits, since the high ones chose the path.
func flowLabel(hash uint32) uint32 { return max(hash&0xfffff, 1) }

// spreadPort is in the dynamic range, as RFC 8086 has it for GRE in UDP.
func spreadPort(hash uint32) uint16 { return 0xc000 | uint16(hash) }

// putOuter4 writes an IPv4 header; word holds its identification and flags.
func putOuter4(outer []byte, pk *packet, a *fib.Action, proto uint8, word uint32) {
	first := 0x45<<24 | uint32(pk.outerTOS)<<16 | uint32(pk.size)
	third := uint32(pk.outerTTL)<<24 | uint32(proto)<<16
	src, dst := be.Uint32(a.Source[12:]), be.Uint32(a.Remote[12:])
	sum := header.Fold(uint64(first) + uint64(word) + uint64(third) + uint64(src) + uint64(dst))
	be.PutUint64(outer, uint64(first)<<32|uint64(word))
	be.PutUint64(outer[8:], uint64(third|uint32(^sum))<<32|uint64(src))
	be.PutUint32(outer[16:], dst)
}

// firstWord6 is an outer IPv6 header up to its addresses.
func firstWord6(pk *packet, size uint32, proto uint8, label uint32) uint64 {
	return 6<<60 | uint64(pk.outerTOS)<<52 | uint64(label)<<32 | uint64(size-header.IPv6Size)<<16 | uint64(proto)<<8 | uint64(pk.outerTTL)
}

func putOuter6(outer []byte, pk *packet, a *fib.Action, proto uint8, label uint32) {
	be.PutUint64(outer, firstWord6(pk, uint32(pk.size), proto, label))
	*(*[16]byte)(outer[8:]) = a.Source
	*(*[16]byte)(outer[24:]) = a.Remote
}
