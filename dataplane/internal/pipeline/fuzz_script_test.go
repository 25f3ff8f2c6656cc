package pipeline_test

import (
	"net/netip"
	"slices"

	"github.com/gopacket/gopacket"

	"cairn/dataplane/internal/pipeline/rig"
)

// A script is a fuzzer's input, read as a row of choices. Any bytes give packets
// that get deep into the pipeline, since lengths and checksums are put right
// unless the script says otherwise. Past its end every choice is zero, the plainest.
type script []byte

func (s *script) next() int {
	if len(*s) == 0 {
		return 0
	}
	b := (*s)[0]
	*s = (*s)[1:]
	return int(b)
}

func (s *script) below(n int) int {
	if n > 256 {
		return (s.next()<<8 | s.next()) % n
	}
	return s.next() % n
}

func pick[T any](s *script, among ...T) T { return among[s.below(len(among))] }

// fromHost is the port of a packet that the host originates.
const fromHost = rig.Ports

// An author writes a role's packets to a script.
type author struct {
	*script
	*role
	sent      []rig.Sent // what the router last sent, for others to answer
	datagrams uint32
}

// write returns the frames of one packet: its copies, or its fragments. They are
// tainted unless their checksums are known to be sound.
func (a *author) write() (port int, frames [][]byte, tainted bool) {
	from := pick(a.script, a.samples...)
	port, ip := from.port, slices.Clone(from.ip)
	for range a.below(5) {
		if edited := a.edit(&port, slices.Clone(ip)); dissect(edited, false).ip != nil {
			ip = edited
		}
	}
	var packets [][]byte
	switch a.below(8) {
	case 0, 1, 2:
		packets = [][]byte{ip}
	case 3, 4:
		packets = slices.Repeat([][]byte{ip}, pick(a.script, 4, 4, 5, 5, 8, 9, 13, 64)) // assembly takes four at a time
	case 5, 6:
		ip, packets = a.split(ip)
	default:
		ip = unfinish(ip)
		packets = [][]byte{ip}
	}
	for _, p := range packets {
		frames = append(frames, rig.Frame(port, p))
	}
	tainted = judgeChecksums(ip, a.etrs != nil) != sound
	if i := a.next(); i >= 208 && len(frames) > 0 {
		i %= len(frames)
		frames[i], tainted = a.damage(frames[i]), true
	}
	return port, frames, tainted
}

// telling has the values of a header's byte that most often mean something.
var telling = []byte{0, 1, 2, 3, 4, 6, 8, 17, 41, 43, 44, 58, 59, 60, 0x20, 0x40, 0x45, 0x46, 0x4f, 0x60, 0x7f, 0x80, 0xa9, 0xe0, 0xfe, 0xff}

// edit makes one change. The result counts only if it is still an IP packet.
func (a *author) edit(port *int, ip []byte) []byte {
	parts := dissect(ip, a.etrs != nil)
	is6, size := parts.is6, len(parts.addresses)/2
	addresses := ip[12:20]
	if is6 {
		addresses = ip[8:40]
	}
	switch a.below(14) {
	case 0:
		return a.resize(ip, pick(a.script, 1240, 1280, 1400, 1500, 1700, rig.Capacity)-pick(a.script, 0, 8, 20, 28, 40, 48)+a.below(3)-1)
	case 1:
		return a.resize(ip, len(ip)-len(parts.segment)+a.next())
	case 2:
		ip[a.below(min(len(ip), 128))] = pick(a.script, append(telling, byte(a.next()))...)
	case 3:
		ip[map[bool]int{false: 8, true: 7}[is6]] = pick[byte](a.script, 1, 0, 2, 255)
	case 4: // ECN
		ip[1] ^= byte(a.below(4)) << map[bool]int{false: 0, true: 4}[is6]
	case 5:
		if !is6 {
			ip[6] ^= 0x40 // DF
		}
	case 6:
		return a.retype(ip, parts)
	case 7:
		return a.extend(ip, is6)
	case 8:
		*port = rig.Core
		return a.wrap(ip)
	case 9:
		return a.complain(ip, addresses)
	case 10:
		copy(addresses, slices.Concat(addresses[size:], addresses[:size]))
	case 11:
		if other := dissect(pick(a.script, a.samples...).ip, false); other.is6 == is6 {
			copy(addresses[a.below(2)*size:][:size], other.addresses[a.below(2)*size:])
		}
	case 12:
		*port = a.below(fromHost + 1)
		if len(a.etrs) > 0 && !is6 && a.next() > 64 {
			etr := be.Uint32(pick(a.script, a.etrs...).AsSlice())
			be.PutUint16(ip[6:], 0x8000|be.Uint16(ip[6:])&0x4000|uint16(etr>>18))
			be.PutUint16(ip[10:], uint16(etr>>2))
		}
		return ip
	default:
		if len(a.sent) > 0 {
			s := pick(a.script, a.sent...)
			*port, ip = s.Port, slices.Clone(dissect(s.IP(), false).ip)
		}
		return ip
	}
	return a.seal(ip)
}

// seal puts the outermost checksums right, but adds none to UDP that has none.
func (a *author) seal(ip []byte) []byte {
	eaf := a.etrs != nil
	parts := dissect(ip, eaf)
	if parts.ip != nil && !parts.is6 && (!eaf || ip[6] < 0x80) {
		clear(ip[10:12])
		be.PutUint16(ip[10:], checksum(ip[:len(parts.ip)-len(parts.segment)], 0))
	}
	field := parts.checksumField()
	if field != nil && parts.proto == rig.UDP {
		be.PutUint16(parts.segment[4:], uint16(len(parts.segment)))
	}
	if field != nil && (parts.proto != rig.UDP || be.Uint16(field) != 0) {
		clear(field)
		be.PutUint16(field, checksum(parts.segment, parts.pseudoSum()))
	}
	return parts.ip
}

func (a *author) resize(ip []byte, size int) []byte {
	for len(ip) < size {
		ip = append(ip, byte(len(ip)%61))
	}
	if ip[0]>>4 == 6 {
		be.PutUint16(ip[4:], uint16(size-40))
	} else {
		be.PutUint16(ip[2:], uint16(size))
	}
	return a.seal(ip[:size])
}

// retype changes the protocol of a packet that has no extension header.
func (a *author) retype(ip []byte, parts anatomy) []byte {
	if len(parts.segment) < 2 {
		return ip
	}
	proto, echo := &ip[9], []byte{rig.ICMP, 8}
	if parts.is6 {
		proto, echo = &ip[6], []byte{rig.ICMPv6, 128}
	}
	if *proto = pick(a.script, echo[0], echo[0], rig.TCP, 132, 4, 41); *proto == echo[0] {
		parts.segment[0], parts.segment[1] = pick(a.script, echo[1], echo[1], 0, 129, 200, 201, 253, 254), 0
	}
	return a.seal(ip)
}

// extend adds an option or an extension header.
func (a *author) extend(ip []byte, is6 bool) []byte {
	if !is6 {
		option := []byte{pick[byte](a.script, 148, 7, 68, 131, 137, 1, 0), pick[byte](a.script, 8, 4, 3, 2, 1, 9), pick[byte](a.script, 4, 9), 7: 0}
		ip[0] += 2
		return a.resize(slices.Insert(ip, 20, option...), len(ip)+len(option))
	}
	proto, size := pick[byte](a.script, 60, 0, 43, 44), pick(a.script, 24, 8, 128, max(rig.Capacity-len(ip), 8)&^7)
	if proto == 44 {
		size = 8
	}
	extension := make([]byte, size)
	extension[0], extension[1], ip[6] = ip[6], byte(size/8-1), proto
	if proto == 43 && size > 8 {
		extension[3] = byte(a.below(2))
		copy(extension[size-16:], visitor.AsSlice())
	}
	return a.resize(slices.Insert(ip, 40, extension...), len(ip)+size)
}

func (a *author) wrap(ip []byte) []byte {
	outer := pick(a.script, a.tunnels...)
	if outer.Payload = ip; outer.Proto == rig.UDP {
		outer.NoChecksum = a.below(4) < 3
	} else {
		outer.Proto = map[byte]uint8{4: 4, 6: 41}[ip[0]>>4]
	}
	return outer.Bytes()
}

// complain returns the error that a packet's destination, or a router, sends about it.
func (a *author) complain(ip, addresses []byte) []byte {
	p := rig.Packet{TTL: 64, Proto: rig.ICMPv6, Type: pick[uint8](a.script, 1, 2, 3, 4), Code: uint8(a.below(5))}
	p.Dst, _ = netip.AddrFromSlice(addresses[:len(addresses)/2])
	p.Src, _ = netip.AddrFromSlice(addresses[len(addresses)/2:])
	router := rig.V6.Addr(rig.Far, 1)
	if p.Dst.Is4() {
		p.Proto, p.Type, router = rig.ICMP, []uint8{1: 3, 3, 11, 12}[p.Type], rig.V4.Addr(rig.Far, 1)
	}
	p.Src = pick(a.script, p.Src, p.Src, router, netip.PrefixFrom(router, 0).Masked().Addr())
	info := pick[uint32](a.script, 0, 1280, 6, 16<<24, 32<<16, 1<<32-1) // an MTU, a pointer or a length (RFC 4884)
	p.Payload = append(be.AppendUint32(nil, info), ip[:min(len(ip), pick(a.script, 1232, rig.Capacity, a.below(80)))]...)
	return p.Bytes()
}

// split returns fragments, perhaps reversed or one short, and the packet that they make.
func (a *author) split(ip []byte) (whole []byte, fragments [][]byte) {
	p := rig.Decode(ip)
	if len(p.Payload) == 0 {
		return ip, [][]byte{ip}
	}
	a.datagrams++
	p.Atomic, p.ID = true, 1<<15+a.datagrams
	for _, piece := range p.Split((len(p.Payload)/pick(a.script, 2, 2, 2, 3, 3, 4, 15, 20))&^7 + 8) {
		fragments = append(fragments, piece.Bytes())
	}
	switch i := a.below(len(fragments)); a.below(5) {
	case 1:
		slices.Reverse(fragments)
	case 2:
		fragments = slices.Delete(fragments, i, i+1)
	case 3:
		fragments = slices.Insert(fragments, 0, fragments[i])
	}
	return p.Bytes(), fragments
}

// unfinish leaves the transport checksum to the receiver, as a sender on veth does.
func unfinish(ip []byte) []byte {
	parts := dissect(ip, false)
	if field := parts.checksumField(); field != nil {
		be.PutUint16(field, ^gopacket.FoldChecksum(parts.pseudoSum()))
	}
	return parts.ip
}

// damage leaves the MAC addresses alone, which the XDP program has checked.
func (a *author) damage(frame []byte) []byte {
	switch at := 12 + a.below(min(len(frame)-12, 100)); a.below(5) {
	case 0:
		return frame[:at-a.below(12)]
	case 1:
		return frame[:len(frame)-1-a.below(16)]
	case 2:
		return append(frame, make([]byte, pick(a.script, 1, 18, rig.Capacity))...)
	case 3:
		frame[at] ^= 1 << a.below(8)
	default:
		for n := a.below(64); n > 0 && at < len(frame); n, at = n-1, at+1 {
			frame[at] = byte(a.next())
		}
	}
	return frame
}
