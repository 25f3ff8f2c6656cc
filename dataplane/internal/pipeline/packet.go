package pipeline

import (
	"cairn/internal/fib"
	"cairn/internal/header"
	"cairn/internal/stats"
	"cairn/ringbuf"
)

// packet is an IP packet in a frame of the UMEM, and what is known about it.
type packet struct {
	at    uint32 // offset of the IP header in the UMEM
	size  uint16
	port  uint8 // where it arrived
	flags flags

	// ref is the Peer that tunnelled the packet here.
	ref                fib.Peer
	outerTTL, outerTOS uint8
	passes             uint8 // lookups so far, which bounds loops
	waited             uint8 // ticks spent waiting for a neighbour
}

type flags uint8

const (
	expiring   flags = 1 << iota // the TTL allows no further hop
	originated                   // made on this host: its TTL is left alone
	quiet                        // made by the pipeline: no error is sent about it
	tunnelled                    // decapsulated here: ref and the outer fields are set
	anonymous                    // an ICMP error that has no source address yet (AERO 3.10)
	marked                       // the outer header had an ECN mark that the inner lacks
	traced                       // a trace follows it, so no run may take it
	leaving                      // it is in an output, and port is that output's
)

// maxPasses allows a packet four nested tunnels in and four out.
const maxPasses = 12

// listSize leaves room for every pass of a batch, its errors and its fragments.
const listSize = 1024

// list is the input of a lookup stage. Stages append to it while it drains.
type list[Key comparable] struct {
	head, tail uint
	keys       [listSize]Key
	packets    [listSize]packet
}

func (l *list[Key]) pending() bool { return l.head < l.tail }

func (l *list[Key]) reset() { l.head, l.tail = 0, 0 }

func (l *list[Key]) push(pk *packet, key Key) bool {
	if l.tail >= listSize {
		return false
	}
	l.packets[l.tail], l.keys[l.tail] = *pk, key
	l.tail++
	return true
}

func (l *list[Key]) take() ([]packet, []Key) {
	from, to := l.head, min(l.tail, l.head+Batch)
	l.head = to
	return l.packets[from:to], l.keys[from:to]
}

// packetIn returns whatever follows the Ethernet header of a frame.
func packetIn(frame ringbuf.Desc, port uint8) packet {
	size := max(frame.Len, header.EthernetSize) - header.EthernetSize
	return packet{at: uint32(frame.Addr) + header.EthernetSize, size: uint16(size), port: port}
}

func (p *Pipeline) bytes(pk *packet) header.IP { return p.mem.slice(pk.at, int(pk.size)) }

// newPacketAt is where a packet made here starts in its frame. It leaves the
// same room for tunnel headers as a received packet has.
const newPacketAt = ringbuf.Headroom + header.EthernetSize

// capacity is the size of the largest packet that a frame holds.
func (p *Pipeline) capacity() int { return p.UMEM.FrameSize() - newPacketAt }

func (p *Pipeline) allocate(size int) (packet, bool) {
	if size > p.capacity() {
		return packet{}, false
	}
	frame, ok := p.UMEM.Alloc()
	if ok { // or a capture of its drop would show an old Ethernet header
		clear(p.mem.slice(uint32(frame)+ringbuf.Headroom, header.EthernetSize))
	}
	return packet{at: uint32(frame) + newPacketAt, size: uint16(size)}, ok
}

// derive returns a new packet of size bytes with the history of another.
func (p *Pipeline) derive(from *packet, size int) (packet, bool) {
	fresh, ok := p.allocate(size)
	pk := *from
	if pk.at, pk.size = fresh.at, fresh.size; ok {
		p.Counters[stats.Generated]++
		p.branch(&pk, from)
	}
	return pk, ok
}

// headroom is how many bytes of header fit between Ethernet's and the packet.
func (p *Pipeline) headroom(pk *packet) int {
	return int(pk.at)&(p.UMEM.FrameSize()-1) - header.EthernetSize
}

func (p *Pipeline) drop(pk *packet, reason stats.Drop) {
	if p.probe != nil {
		p.tapDrop(pk, reason)
	}
	p.Counters[reason.Counter()]++
	p.UMEM.Free(uint64(pk.at))
}

// consume ends a packet whose contents live on elsewhere.
func (p *Pipeline) consume(pk *packet) {
	p.unfollow(pk)
	p.Counters[stats.Consumed]++
	p.UMEM.Free(uint64(pk.at))
}
