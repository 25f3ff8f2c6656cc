package pipeline

import (
	"cairn/internal/fib"
	"cairn/internal/header"
	"cairn/internal/stats"
	"cairn/internal/tap"
)

// steered is what the functions of APT give in place of an action's index when
// they have disposed of the packet.
const steered = ^uint32(0)

// batchTable is a longest-prefix table of one family.
type batchTable[Key any] interface {
	LookupBatch(keys []Key, results []uint32)
}

// lookupAPT is the lookup stage of a node with APT (draft-jen-apt-00). It fills
// in the results, and returns the packets that are left for them.
func lookupAPT[Key any](p *Pipeline, packets []packet, keys []Key, routes, mappings batchTable[Key]) []packet {
	results, mapped := p.results[:len(packets)], p.mapped[:len(packets)]
	kept := 0
	if p.tables.Ports[packets[0].port].User && !p.careful {
		mappings.LookupBatch(keys, results)
		if kept = p.hitRun(packets, results); kept == len(packets) {
			return packets
		}
		copy(mapped, results)
	} else {
		mappings.LookupBatch(keys, mapped)
	}
	routes.LookupBatch(keys[kept:], results[kept:])
	for i := kept; i < len(packets); i++ {
		pk := &packets[i]
		if index := p.steer(pk, results[i], mapped[i]); index != steered {
			if pk.flags&traced != 0 {
				p.noteSteering(pk, index, results[i])
			}
			packets[kept], results[kept] = *pk, index
			kept++
		}
	}
	return packets[:kept]
}

// harmless has the common protocols under which staysInside need not look. As a
// table it costs no branch that a mix of them would mislead.
var harmless = [256]bool{header.ProtoTCP: true, header.ProtoUDP: true}

// hitRun counts the leading packets from a user port that need nothing but their
// mappings.
func (p *Pipeline) hitRun(packets []packet, results []uint32) int {
	mem, actions, port := p.mem, viewOf(p.tables.Actions), packets[0].port
	protoAt := uint8(9)
	if header.IP(mem.window(packets[0].at)).Is6() {
		protoAt = 6
	}
	results = results[:len(packets)]
	for i := range packets {
		pk, kind := &packets[i], actions.at(results[i]).Kind
		if kind != fib.Tunnel && kind != fib.Group || pk.flags != 0 || pk.port != port || !harmless[mem.window(pk.at)[protoAt%16]] {
			return i
		}
	}
	return len(packets)
}

// steer chooses between a packet's route and its mapping, by where it came from.
func (p *Pipeline) steer(pk *packet, route, mapping uint32) uint32 {
	port, fromWire := &p.tables.Ports[pk.port], pk.flags&(tunnelled|originated) == 0
	inside := pk.flags&(tunnelled|originated) == tunnelled && pk.ref&viaAPT != 0
	switch {
	case (inside || fromWire && (port.User || port.Border)) && staysInside(p.bytes(pk), fromWire && !port.User):
		p.drop(pk, stats.DropAPTBorder)
	case p.tables.Actions[route].Kind == fib.Local && p.endsAPT(p.bytes(pk)):
		if fromWire && !port.User {
			p.decapsulateAPT(pk)
		} else {
			p.drop(pk, stats.DropAPTFromUser)
		}
	case inside && p.tables.APT.Mapper:
		return p.mapOn(pk, route, mapping)
	case inside:
		return p.egress(pk, route)
	case fromWire && port.User, pk.flags&tunnelled == 0 && pk.ref&viaAPT != 0:
		return p.ingress(pk, route, mapping)
	default:
		return route
	}
	return steered
}

// ingress is for a user's packet, or an error on its way back to a user (4.1).
func (p *Pipeline) ingress(pk *packet, route, mapping uint32) uint32 {
	apt, ip := p.tables.APT, p.bytes(pk)
	switch kind := p.tables.Actions[mapping].Kind; {
	case kind == fib.Tunnel, kind == fib.Group, kind == fib.Reject && apt.Mapper:
		return mapping
	case kind == fib.Native, apt.Mapper, p.tables.Actions[route].Kind == fib.Local, apt.Users.Lookup(ip.Dst()) == fib.UserUp:
		return route
	}
	return p.mappersFor(ip) // a miss, or an ETR with no route (5.1.1)
}

func (p *Pipeline) mappersFor(ip header.IP) uint32 {
	if ip.Is6() {
		return p.tables.APT.Mappers[1]
	}
	return p.tables.APT.Mappers[0]
}

// staysInside is the filter of section 7.2: it reports whether a packet is one of
// APT's messages that may not enter. A border lets only a border link failure
// cross, which has code 0 (7.3). A first fragment that stops short of its
// upper-layer header might be anything (RFC 7112).
func staysInside(ip header.IP, border bool) bool {
	t, proto, mapping, failure := ip.Transport(), uint8(header.ProtoICMP), uint8(header.ICMPMapping), uint8(header.ICMPFailure)
	if ip.Is6() {
		proto, mapping, failure = header.ProtoICMPv6, header.ICMPv6Mapping, header.ICMPv6Failure
	}
	if t.Proto == proto && t.Shows(ip, 2) {
		typ, code := ip[t.Offset], ip[t.Offset+1]
		return typ == mapping || typ == failure && (!border || code != 0)
	}
	return t.Fragmented && !t.Later && (t.Proto == proto || t.Proto == header.ProtoNone)
}

func (p *Pipeline) noteSteering(pk *packet, index, route uint32) {
	if index == route {
		p.noteLookup(pk)
	} else {
		p.noteAction(pk, tap.APTMapping, index)
	}
}
