package gen

import (
	"encoding/binary"
	"net/netip"

	"cairn/internal/header"
	"cairn/internal/xdp"
)

var be = binary.BigEndian

// A stamp marks a test packet. It is the packet's last bytes, which stay last
// whatever headers a router adds or rewrites.
//
//	magic (4 bytes), trial (2), sequence (6), time (6)
type stamp struct {
	trial    uint16
	sequence uint64
	time     uint64 // nanoseconds of Unix time, modulo 2^48
}

const (
	stampSize  = 18
	stampMagic = 0xca1b6e4e
	low48      = 1<<48 - 1
	sourcePort = 49152
)

// readStamp returns the stamp of a frame, if it has one.
func readStamp(frame []byte) (stamp, bool) {
	if len(frame) < header.EthernetSize {
		return stamp{}, false
	}
	ip := header.Cut(frame[header.EthernetSize:])
	if ip == nil {
		return stamp{}, false
	}
	// An ICMP error may quote a whole test packet, which was lost all the same.
	t := ip.Transport()
	if t.Proto == header.ProtoICMP || t.Proto == header.ProtoICMPv6 || !t.Shows(ip, stampSize) {
		return stamp{}, false
	}
	b := ip[len(ip)-stampSize:]
	return stamp{be.Uint16(b[4:]), be.Uint64(b[4:]) & low48, be.Uint64(b[10:]) & low48}, be.Uint32(b) == stampMagic
}

// A template is a frame whose addresses, stamp and checksums are zero.
type template struct {
	frame         []byte
	ipSum, udpSum uint64
}

// A builder writes a stream's frames in turn.
type builder struct {
	templates []template
	turn      int
	src, dst  walk
	ipv6      bool
}

func newBuilder(s Stream, from [6]byte) *builder {
	b := &builder{src: newWalk(s.Src), dst: newWalk(s.Dst), ipv6: s.Dst.First.Is6()}
	zero, etherType := netip.IPv4Unspecified(), uint16(header.EtherTypeIPv4)
	if b.ipv6 {
		zero, etherType = netip.IPv6Unspecified(), header.EtherTypeIPv6
	}
	for _, size := range s.Sizes {
		t := template{frame: make([]byte, size-fcsSize)}
		copy(t.frame, s.NextHopMAC)
		copy(t.frame[6:], from[:])
		be.PutUint16(t.frame[12:], etherType)
		ip := header.IP(t.frame[header.EthernetSize:])
		ip.Put(header.Fields{Src: zero, Dst: zero, Proto: header.ProtoUDP, TTL: 64})
		if !b.ipv6 {
			t.ipSum = uint64(^be.Uint16(ip[10:]))
		}
		udp := header.UDP(ip[header.Size(zero):])
		udp.Put(sourcePort, xdp.DiscardPort, len(udp))
		be.PutUint32(udp[len(udp)-stampSize:], stampMagic)
		t.udpSum = uint64(header.Sum(udp, ip.PseudoSum(header.ProtoUDP, len(udp))))
		b.templates = append(b.templates, t)
	}
	return b
}

// build writes the next frame at the start of room, and returns its length.
func (b *builder) build(room []byte, s stamp) int {
	t := &b.templates[b.turn]
	if b.turn++; b.turn == len(b.templates) {
		b.turn = 0
	}
	frame := room[:copy(room, t.frame)]
	ip, src, dst := frame[header.EthernetSize:], b.src.next(), b.dst.next()

	var udp []byte
	addresses := halves(src.lo) + halves(dst.lo)
	if b.ipv6 {
		be.PutUint64(ip[8:], src.hi)
		be.PutUint64(ip[16:], src.lo)
		header.IPv6(ip).SetDst(dst.hi, dst.lo)
		addresses += halves(src.hi) + halves(dst.hi)
		udp = ip[header.IPv6Size:]
	} else {
		be.PutUint64(ip[12:], src.lo<<32|dst.lo)
		be.PutUint16(ip[10:], ^header.Fold(t.ipSum+addresses))
		udp = ip[header.IPv4Size:]
	}

	tail := udp[len(udp)-stampSize:]
	name, time := uint64(s.trial)<<48|s.sequence&low48, s.time&low48
	be.PutUint64(tail[10:], time)
	be.PutUint64(tail[4:], name)
	// At an odd offset the stamp's bytes change places in the sum (RFC 1071).
	stamped := (halves(name) + halves(time)) << (len(udp) & 1 * 8)
	checksum := ^header.Fold(t.udpSum + addresses + stamped)
	if checksum == 0 {
		checksum = 0xffff
	}
	be.PutUint16(udp[6:], checksum)
	return len(frame)
}

// halves has the same Internet checksum as n, and leaves room for carries.
func halves(n uint64) uint64 { return n>>32 + n&0xffffffff }
