package xlat

import (
	"math"
	"net/netip"

	"cairn/internal/header"
)

// layer is what survives translation of one IP header, outer or quoted.
type layer struct {
	size   int    // of the old header with its options or extension headers
	length int    // of the payload, as the header states it
	offset int    // of a fragment, in bytes
	id     uint32 // identification
	sum    uint16 // of the old addresses

	proto, ttl, class uint8

	from6          bool
	more           bool // fragments follow
	dontFragment   bool
	fragmentHeader bool // the IPv6 form has one
}

func (l *layer) fragmented() bool { return l.more || l.offset != 0 }

func (l *layer) tooLong() bool { return header.IPv4Size+l.offset+l.length > math.MaxUint16 }

// parse4 reads an IPv4 header (4.1). The payload need not be there.
func (l *layer) parse4(h header.IPv4) Reason {
	if len(h) < header.IPv4Size || h[0]>>4 != 4 {
		return Malformed
	}
	l.size = h.HeaderLength()
	l.length = h.TotalLength() - l.size
	if l.size < header.IPv4Size || l.size > len(h) || l.length < 0 {
		return Malformed
	}
	word := h.Fragment()
	l.offset, l.id = int(word&header.OffsetMask)*8, uint32(h.ID())
	l.more, l.dontFragment = word&header.MoreFragments != 0, word&header.DontFragment != 0
	l.fragmentHeader = l.fragmented()
	l.proto, l.ttl, l.class = h.Protocol(), header.IP(h).TTL(), header.IP(h).TrafficClass()
	l.sum = header.Sum(header.IP(h).Addresses(), 0)
	if l.tooLong() {
		return TooLong
	}
	// Copying these numbers would let a sender write IPv6's own headers.
	if header.IsExtension(l.proto) || l.proto == header.ProtoICMPv6 {
		return Protocol
	}
	return checkOptions(h.Options())
}

// checkOptions refuses a source route with hops left. Other options are shed.
func checkOptions(options []byte) Reason {
	for {
		option, rest, ok := header.NextOption(options)
		switch {
		case !ok:
			return Malformed
		case option == nil:
			return OK
		case option[0] != header.OptionLooseRoute && option[0] != header.OptionStrictRoute:
		case len(option) < 3:
			return Malformed
		case int(option[2]) <= len(option):
			return SourceRoute
		}
		options = rest
	}
}

// parse6 reads an IPv6 header and its extension headers (5.1, 5.1.1). The
// payload need not be there.
func (l *layer) parse6(h header.IPv6) Reason {
	if len(h) < header.IPv6Size || h[0]>>4 != 6 {
		return Malformed
	}
	l.from6, l.size = true, header.IPv6Size
	l.proto, l.ttl, l.class = h.NextHeader(), header.IP(h).TTL(), header.IP(h).TrafficClass()
	l.sum = header.Sum(header.IP(h).Addresses(), 0)
	for header.IsExtension(l.proto) {
		if r := l.skipExtension(h[l.size:]); r != OK {
			return r
		}
	}
	l.length = header.IPv6Size + h.PayloadLength() - l.size
	switch {
	case l.length < 0:
		return Malformed
	case l.tooLong():
		return TooLong
	case l.proto == header.ProtoICMP, l.fragmentHeader && l.proto == header.ProtoAH:
		return Protocol
	}
	return OK
}

func (l *layer) skipExtension(h []byte) Reason {
	size := header.FragmentSize
	switch {
	case l.fragmentHeader: // shedding a header here would shift every later fragment
		return Protocol
	case len(h) < size:
		return Malformed
	case l.proto == header.ProtoFragment:
		f := header.Fragment(h)
		l.fragmentHeader, l.offset, l.more, l.id = true, f.Offset(), f.More(), f.ID()
	case l.proto == header.ProtoRouting && h[3] != 0:
		return SourceRoute
	default:
		if size *= int(h[1]) + 1; len(h) < size {
			return Malformed
		}
	}
	l.proto, l.size = h[0], l.size+size
	return OK
}

// putHeader writes the new header so that it ends at body, and returns its start.
func (l *layer) putHeader(frame []byte, body int, src, dst netip.Addr) int {
	f := header.Fields{Src: src, Dst: dst, Proto: l.newProto(), TTL: l.ttl, TrafficClass: l.class}
	if l.from6 {
		return l.put4(frame, body, f)
	}
	start := body - header.IPv6Size
	if l.fragmentHeader {
		start -= header.FragmentSize
		header.Fragment(frame[body-header.FragmentSize:]).Put(f.Proto, l.offset, l.more, l.id)
		f.Proto = header.ProtoFragment
	}
	header.IP(frame[start:body]).Put(f)
	header.IPv6(frame[start:]).SetPayloadLength(body - start - header.IPv6Size + l.length)
	return start
}

func (l *layer) put4(frame []byte, body int, f header.Fields) int {
	f.ID, f.Fragment = uint16(l.id), uint16(l.offset/8)
	switch {
	case l.more:
		f.Fragment |= header.MoreFragments
	case !l.fragmentHeader && header.IPv6Size+l.length > header.MinMTU6:
		// An IPv6 sender will not go below 1280, so smaller packets must stay divisible.
		f.Fragment = header.DontFragment
	}
	h := header.IPv4(frame[body-header.IPv4Size : body])
	header.IP(h).Put(f)
	h.SetTotalLength(header.IPv4Size + l.length) // a quote is shorter than it says
	h.Seal()
	return body - header.IPv4Size
}

func (l *layer) newProto() uint8 {
	switch l.proto {
	case header.ProtoICMP:
		return header.ProtoICMPv6
	case header.ProtoICMPv6:
		return header.ProtoICMP
	}
	return l.proto
}
