package pipeline

import (
	"net/netip"

	"cairn/internal/header"
	"cairn/internal/stats"
	"cairn/internal/tap"
)

const (
	reassemblyTime   = 1e9 // nanoseconds
	reassemblyFrames = 1024
	reassemblySets   = 256
	reassemblyWays   = 4
	maxPieces        = 16
)

// reassembly joins the fragments of tunnel packets. Only a first fragment
// shows its UDP port, so it also sorts out those that are the host's own, and
// passes them to Linux as they came.
type reassembly struct {
	datagrams [reassemblySets * reassemblyWays]datagram
	frames    int
	shares    shares // of slots and frames alike
	victim    int
}

type datagramKey struct {
	src, dst netip.Addr
	id       uint32
	proto    uint8
}

type datagram struct {
	key      datagramKey
	deadline int64 // zero if the slot is free
	total    int   // payload length, once the last fragment has come
	have     int
	forHost  bool
	holder   holder
	count    int
	pieces   [maxPieces]piece
}

// piece is a fragment, and the span of the payload that it holds.
type piece struct {
	packet
	from, to int
}

// parseFragment reports false for a fragment that cannot be part of anything.
func parseFragment(pk *packet, ip header.IP) (key datagramKey, part piece, last, ok bool) {
	key, part.packet = datagramKey{src: ip.Src(), dst: ip.Dst()}, *pk
	if ip.Is6() {
		f := header.Fragment(ip[header.IPv6Size:])
		key.id, key.proto, part.from, last = f.ID(), f.NextHeader(), f.Offset(), !f.More()
		part.to = part.from + len(f) - header.FragmentSize
	} else {
		h := header.IPv4(ip)
		key.id, key.proto, part.from, last = uint32(h.ID()), h.Protocol(), fragmentOffset(h), h.Fragment()&header.MoreFragments == 0
		part.to = part.from + len(h) - h.HeaderLength()
	}
	return key, part, last, part.to > part.from && (last || part.to%8 == 0)
}

// reassemble takes a fragment from a known peer; forHost says that it shows
// its datagram to be no tunnel packet.
func (p *Pipeline) reassemble(pk *packet, forHost bool) {
	ip := p.bytes(pk)
	// No tunnel packet has an extension header before its Fragment header.
	if ip.Is6() && header.IPv6(ip).NextHeader() != header.ProtoFragment {
		p.toHost(pk)
		return
	}
	key, part, last, ok := parseFragment(pk, ip)
	if !ok {
		p.drop(pk, stats.DropBadFragment)
		return
	}
	if p.reassembly.frames >= reassemblyFrames {
		p.evictFragments()
	}
	d := p.findDatagram(key, p.claimantOf(pk).holder())
	// What no frame can hold is no tunnel packet of ours.
	if forHost || header.Size(key.dst)+part.to > p.capacity() {
		d.forHost = true
	}
	if !d.forHost && !p.fits(d, &part, last) {
		return
	}
	d.have += part.to - part.from
	if last {
		d.total = part.to
	}
	if d.forHost {
		for _, held := range p.release(d) {
			p.toHost(&held.packet)
		}
		p.toHost(pk)
	} else {
		p.note(pk, tap.Reassemble)
		d.pieces[d.count] = part
		d.count++
		p.reassembly.frames++
		p.reassembly.shares.add(d.holder, 1)
		p.Counters[stats.Held]++
	}
	if d.have == d.total {
		if !d.forHost {
			p.join(d)
		}
		p.reassembly.vacate(d)
	}
}

// fits checks a fragment against those that are held. A repeat is dropped
// alone, and any other conflict drops the datagram (RFC 8200 section 4.5).
func (p *Pipeline) fits(d *datagram, part *piece, last bool) bool {
	reason, conflict := stats.DropBadFragment, d.total != 0 && (last || part.to > d.total)
	for i := range d.pieces[:d.count] {
		held := &d.pieces[i]
		if held.from == part.from && held.to == part.to {
			p.drop(&part.packet, reason)
			return false
		}
		conflict = conflict || (held.from < part.to && part.from < held.to) || (last && held.to > part.to)
	}
	if !conflict && d.count == maxPieces {
		reason, conflict = stats.DropReassemblyFull, true
	}
	if conflict {
		p.drop(&part.packet, reason)
		p.abandon(d, reason)
	}
	return !conflict
}

// findDatagram returns the key's slot, making room in its set if it is new.
func (p *Pipeline) findDatagram(key datagramKey, h holder) *datagram {
	r := &p.reassembly
	set := r.datagrams[p.hashAddr(key.src, uint64(key.id))%reassemblySets*reassemblyWays:][:reassemblyWays]
	now, d := p.Clock(), &set[0]
	for i := range set {
		if set[i].deadline > now && set[i].key == key {
			return &set[i]
		}
		if r.worth(&set[i], now) < r.worth(d, now) {
			d = &set[i]
		}
	}
	if d.deadline <= now {
		p.abandon(d, stats.DropReassemblyTimeout)
	} else {
		p.abandon(d, stats.DropReassemblyFull)
	}
	d.key, d.holder, d.deadline = key, h, now+reassemblyTime
	d.total, d.have, d.forHost = 0, 0, false
	r.shares.add(h, 1)
	return d
}

// worth orders the slots of a set: the free and expired go first, then those of
// greedy holders, and of equals the oldest.
func (r *reassembly) worth(d *datagram, now int64) int64 {
	if d.deadline > now && !r.shares.greedy(d.holder) {
		return d.deadline + reassemblyTime
	}
	return d.deadline
}

// release takes the fragments out of a datagram. They are valid until the
// datagram is next used.
func (p *Pipeline) release(d *datagram) []piece {
	pieces := d.pieces[:d.count]
	p.reassembly.frames -= d.count
	p.reassembly.shares.add(d.holder, -d.count)
	p.Counters[stats.Held] -= uint64(d.count)
	d.count = 0
	return pieces
}

func (p *Pipeline) abandon(d *datagram, reason stats.Drop) {
	pieces := p.release(d)
	for i := range pieces {
		if pieces[i].from == 0 {
			p.refuse(&pieces[i].packet, reason, 0)
		} else {
			p.drop(&pieces[i].packet, reason)
		}
	}
	p.reassembly.vacate(d)
}

func (r *reassembly) vacate(d *datagram) {
	if d.deadline != 0 {
		r.shares.add(d.holder, -1)
		d.deadline = 0
	}
}

func (p *Pipeline) evictFragments() {
	for r := &p.reassembly; r.frames >= reassemblyFrames; r.victim = (r.victim + 1) % len(r.datagrams) {
		if d := &r.datagrams[r.victim]; d.deadline != 0 && r.shares.greedy(d.holder) {
			p.abandon(d, stats.DropReassemblyFull)
		}
	}
}

func (p *Pipeline) expireFragments(now int64) {
	for i := 0; i < len(p.reassembly.datagrams) && p.reassembly.shares.ports.total > 0; i++ {
		if d := &p.reassembly.datagrams[i]; d.deadline != 0 && d.deadline <= now {
			p.abandon(d, stats.DropReassemblyTimeout)
			p.drain()
		}
	}
}

// join copies the fragments into one packet and sends it to the lookup.
func (p *Pipeline) join(d *datagram) {
	// A congestion mark on any fragment counts, but may not be put on a packet
	// of which any part is not ECN-capable (RFC 3168 section 5.3).
	var seen [header.ECNMask + 1]bool
	for i := range d.pieces[:d.count] {
		seen[p.bytes(&d.pieces[i].packet).TrafficClass()&header.ECNMask] = true
	}
	if seen[header.CE] && seen[header.NotECT] {
		p.abandon(d, stats.DropTunnelECN)
		return
	}
	headerSize := header.Size(d.key.dst)
	whole, ok := p.allocate(headerSize + d.total)
	if !ok {
		p.abandon(d, stats.DropNoFrame)
		return
	}
	ip, pieces := p.bytes(&whole), p.release(d)
	fields := header.Fields{Src: d.key.src, Dst: d.key.dst, Proto: d.key.proto}
	for i := range pieces {
		part, fragment := &pieces[i], p.bytes(&pieces[i].packet)
		copy(ip[headerSize+part.from:], fragment[len(fragment)-(part.to-part.from):])
		if part.from == 0 {
			fields.TTL, fields.TrafficClass = fragment.TTL(), fragment.TrafficClass()
			whole.port, whole.passes = part.port, part.passes
			p.branch(&whole, &part.packet)
		}
		p.consume(&part.packet)
	}
	if seen[header.CE] {
		fields.TrafficClass |= header.CE
	}
	ip.Put(fields)
	p.Counters[stats.Generated]++
	p.Counters[stats.Reassembled]++
	p.note(&whole, tap.Reassembled)
	p.lookup(&whole)
}
