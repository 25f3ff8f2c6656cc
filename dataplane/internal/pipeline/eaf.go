package pipeline

import (
	"net/netip"

	"cairn/internal/fib"
	"cairn/internal/header"
	"cairn/internal/stats"
	"cairn/internal/tap"
)

// ETR Address Forwarding; sections are those of
// draft-whittle-ivip-etr-addr-forw-00. An ITR's work is an action. A packet that
// arrives marked is restored if this node is its ETR, and else waits in a list
// of its own for the lookup of that ETR.

// fromCore is the ref of a packet that this node has taken as its ETR. No
// neighbour has it, since it names no record.
const fromCore = fib.SomePort | fib.Checked

func leftCore(pk *packet) bool { return pk.ref == fromCore && pk.flags&tunnelled == 0 }

// isEAF is false on a node without EAF, to which bit 48 means nothing.
func (p *Pipeline) isEAF(ip header.IP) bool {
	return p.tables.EAF != nil && !ip.Is6() && header.IPv4(ip).IsEAF()
}

// acceptsEAF is never true of a tenant's port, since a marked packet would pass
// its rules by.
func (p *Pipeline) acceptsEAF(port uint8) bool {
	return p.tables.EAF != nil && p.tables.EAF.Accepts(port) && p.entering == nil
}

// mark is the ITR (section 8).
func (p *Pipeline) mark(pk *packet, a *fib.Action) {
	ip := p.bytes(pk)
	switch {
	case leftCore(pk):
		p.refuse(pk, stats.DropEAFNotHere, 0)
	case ip.Transport().Fragmented:
		p.refuse(pk, stats.DropEAFFragment, 0)
	case pk.size > a.MaxMTU && mayFragment(ip):
		p.refuse(pk, stats.DropEAFTooLong, uint32(a.MaxMTU))
	case p.mayLeaveWhole(pk, a) && p.leaveOverlay(pk, a):
		p.spendHop(pk)
		header.IPv4(ip).ToEAF(a.Ref)
		p.Counters[stats.EAFMarked]++
		p.note(pk, tap.EAFMark)
		p.emit(pk, a)
	}
}

// mayLeaveWhole is mayLeave where the header has no room for fragment fields.
func (p *Pipeline) mayLeaveWhole(pk *packet, a *fib.Action) bool {
	if !p.mayLeave(pk, a) {
		return false
	}
	if pk.size > a.MTU {
		p.refuse(pk, stats.DropTooBig, uint32(a.MTU))
		return false
	}
	return true
}

// inspectEAF stands in for the check of the header's sum (sections 9.1 and 10).
// If it reports false, the packet is dropped.
func (p *Pipeline) inspectEAF(pk *packet, ip header.IPv4) bool {
	switch core := p.tables.EAF; {
	case pk.flags&(tunnelled|originated) != 0 || leftCore(pk) || !p.acceptsEAF(pk.port):
		p.drop(pk, stats.DropEAFRefused)
	case core.IsETR(ip.ETR()):
		ip.FromEAF()
		pk.ref = fromCore
		p.Counters[stats.EAFRestored]++
		p.note(pk, tap.EAFRestore)
		return true
	case !routable(ip.ETRAddr()):
		p.drop(pk, stats.DropBadDestination)
	default:
		return true
	}
	return false
}

// routedBy returns the address that decides a packet's way.
func (p *Pipeline) routedBy(ip header.IP) netip.Addr {
	if p.isEAF(ip) {
		return header.IPv4(ip).ETRAddr()
	}
	return ip.Dst()
}

// drainTransit takes a batch of marked packets towards their ETRs.
func (p *Pipeline) drainTransit() {
	packets, etrs := p.transit.take()
	results := p.results[:len(etrs)]
	p.tables.IPv4.LookupBatch(etrs, results)
	for len(packets) > 0 {
		if kind := p.tables.Actions[results[0]].Kind; kind == fib.Group || kind == fib.Connected {
			p.findNextHops(packets, results)
		}
		n := 0
		if !p.careful && !p.sealed {
			n = p.transitRun(packets, results)
		}
		if n == 0 {
			p.pass(&packets[0], &p.tables.Actions[results[0]])
			n = 1
		}
		packets, results = packets[n:], results[n:]
	}
}

// findNextHops replaces groups with members, and links with the ETRs on them.
func (p *Pipeline) findNextHops(packets []packet, results []uint32) {
	for i := range packets {
		pk, a := &packets[i], &p.tables.Actions[results[i]]
		if a.Kind == fib.Group {
			results[i] = p.choose(pk, a, p.flowHash(p.bytes(pk)))
			a = &p.tables.Actions[results[i]]
		}
		if a.Kind == fib.Connected {
			if known := p.tables.Exact.Lookup(fib.NeighborKey(a.Port, p.routedBy(p.bytes(pk)))); known != 0 {
				results[i] = known
			}
		}
	}
}

// pass is the upgraded router (section 9). It changes nothing but the TTL.
func (p *Pipeline) pass(pk *packet, a *fib.Action) {
	switch {
	case p.sealed:
		p.drop(pk, stats.DropNotTunnelled)
	case a.Kind == fib.Forward:
		if a.Flags&fib.Stale != 0 {
			p.confirmNeighbor(a)
		}
		if p.mayLeaveWhole(pk, a) {
			p.bytes(pk)[8]--
			p.emit(pk, a)
		}
	case a.Kind == fib.Connected:
		p.seekNeighbor(pk, a.Port)
	case a.Kind == fib.Reject:
		p.refuse(pk, a.Reason, 0)
	case a.Kind == fib.Local:
		p.refuse(pk, stats.DropEAFNotHere, 0)
	default: // an ETR is never in mapped space (section 11.2)
		p.missRoute(pk)
	}
}

// endsAtETR reports whether a tunnel packet is IP in IP to this node as an ETR.
func (p *Pipeline) endsAtETR(outer header.IP, proto uint8) bool {
	return p.tables.EAF != nil && proto == header.ProtoIPv4 && !outer.Is6() && p.tables.EAF.IsETR(header.IPv4(outer).Dst())
}

// unwrapAtETR is the ETR for a path that is not upgraded (section 3). Any ITR
// may send, so the packet inside has no more rights than one from the wire.
func (p *Pipeline) unwrapAtETR(pk *packet, offset int) {
	if pk.flags&(tunnelled|originated) != 0 || !p.tables.EAF.Unwraps(pk.port) {
		p.drop(pk, stats.DropEAFRefused)
		return
	}
	outerTOS := p.bytes(pk).TrafficClass()
	pk.at, pk.size = pk.at+uint32(offset), pk.size-uint16(offset)
	pk.flags, pk.ref = pk.flags&traced, fromCore
	p.Counters[stats.Decapsulated]++
	p.note(pk, tap.Decapsulate)
	// A new ECN mark would give a damaged header a good checksum.
	if outerTOS&header.ECNMask != header.NotECT && header.IPv4(p.bytes(pk)).HeaderValid() {
		pk.flags, pk.outerTOS = pk.flags|marked, outerTOS
	}
	if p.carryECN(pk) {
		p.inspect(pk)
	}
}
