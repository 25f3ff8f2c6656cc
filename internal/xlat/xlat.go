// Package xlat translates packets between IPv4 and IPv6 without state
// (RFC 7915), in place and without allocating.
//
// The caller chooses the new addresses, checks the IPv4 header checksum, lowers
// the TTL and sends any ICMP error. A packet that is refused is left untouched,
// so that such an error can quote it.
package xlat

import (
	"encoding/binary"
	"net/netip"

	"cairn/internal/header"
)

var be = binary.BigEndian

// Headroom is the most by which To6 moves a packet's start: an ICMP error
// gains a longer header and a Fragment header, and so may its quote.
const Headroom = 2 * (growth + header.FragmentSize)

const growth = header.IPv6Size - header.IPv4Size

// Params are the caller's choices for one packet.
type Params struct {
	// Src and Dst are the new addresses.
	Src, Dst netip.Addr
	// QuotedSrc and QuotedDst are the new addresses of the packet that Quoted
	// returns, if it returns one.
	QuotedSrc, QuotedDst netip.Addr
	// MTU4 and MTU6 are the MTUs of the two sides, or zero where unknown. They
	// cap the MTU that an ICMP error reports. To6 gives a Fragment header to a
	// packet that exceeds MTU6 and may be fragmented, ready to be cut up.
	MTU4, MTU6 int
	// ID is the identification that To4 gives a packet with no Fragment header.
	// It should differ from one packet to the next.
	ID uint16
}

// To6 translates the IPv4 packet frame[at:], which has at least Headroom bytes
// before it. The result is frame[start:end].
func To6(frame []byte, at int, p *Params) (start, end int, r Reason) {
	var l layer
	if at < Headroom {
		return at, len(frame), NoHeadroom
	}
	if r := l.parse4(frame[at:]); r != OK {
		return at, len(frame), r
	}
	if !l.dontFragment && p.MTU6 != 0 && header.IPv6Size+l.length > max(p.MTU6, header.MinMTU6) {
		l.fragmentHeader = true
	}
	return l.translate(frame, at, p)
}

// To4 translates the IPv6 packet frame[at:]. The result is frame[start:end],
// and start is never less than at.
func To4(frame []byte, at int, p *Params) (start, end int, r Reason) {
	l := layer{id: uint32(p.ID)}
	if r := l.parse6(frame[at:]); r != OK {
		return at, len(frame), r
	}
	return l.translate(frame, at, p)
}

// Quoted returns the packet quoted in h, or nil unless h is an ICMP error that
// shows a fixed header of its own family. The quote may be cut short anywhere
// after that header.
func Quoted(h header.IP) header.IP {
	t := h.Transport()
	if !h.IsICMPError(t) || !t.Shows(h, header.ICMPSize+header.Size(h.Dst())) {
		return nil
	}
	quote := h[t.Offset+header.ICMPSize:]
	if quote[0]>>4 != h[0]>>4 {
		return nil
	}
	return quote
}

func (l *layer) translate(frame []byte, at int, p *Params) (start, end int, r Reason) {
	body := at + l.size
	end = body + l.length
	if end > len(frame) {
		return at, len(frame), Malformed
	}
	payload := frame[body:end]
	if r = l.check(payload, p.Src, p.Dst); r == OK {
		r = l.checkWhole(payload)
	}
	switch {
	case r != OK:
	case l.isICMP() && !l.isEcho(payload):
		body, end, r = l.translateError(frame[:end], body, p)
	case l.lacksChecksum(payload):
		l.fillChecksum(payload, p.Src, p.Dst)
	default:
		l.translatePayload(payload, p.Src, p.Dst)
	}
	if r != OK {
		return at, len(frame), r
	}
	return l.putHeader(frame, body, p.Src, p.Dst), end, OK
}
