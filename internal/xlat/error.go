package xlat

import "cairn/internal/header"

// minExtendedQuote is the least that a quote with extensions after it is padded to (RFC 4884).
const minExtendedQuote = 128

// translateError translates the ICMP error frame[body:] with the packet that it
// quotes (4.3, 5.3), and returns where the new message lies.
func (l *layer) translateError(frame []byte, body int, p *Params) (start, end int, r Reason) {
	old, quoteAt := header.ICMP(frame[body:]), body+header.ICMPSize
	m, ok := errorTo6(old)
	if l.from6 {
		m, ok = errorTo4(old)
	}
	if !ok {
		return 0, 0, ICMPType
	}
	if header.Sum(old, pseudoSum(l.sum, l.proto, len(old))) != 0xffff {
		return 0, 0, ICMPChecksum
	}
	quoteEnd := quoteAt + quoteLength(old, l.from6)
	q := layer{id: uint32(p.ID)} // an unfragmented IPv6 quote has none of its own
	if r := q.parseQuote(frame[quoteAt:quoteEnd], l.from6, p); r != OK {
		return 0, 0, r
	}
	if m.tooBig {
		m.info = q.translateMTU(old.Info(), p)
	}
	q.translatePayload(frame[quoteAt+q.size:quoteEnd], p.QuotedSrc, p.QuotedDst)
	start, end = q.putHeader(frame, quoteAt+q.size, p.QuotedSrc, p.QuotedDst), quoteEnd

	// An ICMPv6 error fits the smallest MTU (RFC 4443), and so needs no Fragment header.
	const most = header.MinMTU6 - header.IPv6Size - header.ICMPSize
	if quoteEnd < len(frame) && m.extensible && (l.from6 || len(frame)-start <= most) {
		start, end = m.keepExtensions(frame[:quoteEnd], start, l.from6), len(frame)
	}
	if !l.from6 {
		end, l.fragmentHeader = min(end, start+most), false
	}
	start -= header.ICMPSize
	l.length = end - start
	header.ICMP(frame[start:]).Put(m.typ, m.code, m.info)
	pseudo := pseudoSum(addressSum(p.Src, p.Dst), l.newProto(), l.length)
	be.PutUint16(frame[start+2:], ^header.Sum(frame[start:end], pseudo))
	return start, end, OK
}

func (l *layer) parseQuote(quote []byte, from6 bool, p *Params) (r Reason) {
	if from6 {
		r = l.parse6(quote)
	} else {
		r = l.parse4(quote)
	}
	if r == OK {
		r = l.check(quote[l.size:], p.QuotedSrc, p.QuotedDst)
	}
	switch {
	case r == Unmapped:
		return r
	case r != OK, l.isICMP() && !l.isEcho(quote[l.size:]):
		return ICMPQuote
	}
	return OK
}

// quoteLength returns how much of an error's body comes before any extensions.
func quoteLength(m header.ICMP, from6 bool) int {
	whole, stated := len(m)-header.ICMPSize, 0
	switch {
	case !from6:
		stated = int(m[5]) * 4
	case m.Type() == header.ICMPv6Unreachable, m.Type() == header.ICMPv6TimeExceeded:
		stated = int(m[4]) * 8
	}
	if stated < minExtendedQuote || stated > whole {
		return whole
	}
	return stated
}

// keepExtensions pads or trims the quote frame[start:] to a length that the new
// message can state, states it, and returns the quote's new start. The quote's
// end stays put, since the extensions follow it.
func (m *message) keepExtensions(frame []byte, start int, to4 bool) int {
	quote := frame[start:]
	size := max(len(quote), minExtendedQuote)
	if to4 {
		size = min(size/4, 0xff) * 4
		m.info |= uint32(size/4) << 16
	} else {
		size &^= 7
		m.info |= uint32(size/8) << 24
	}
	moved := frame[len(frame)-size:]
	clear(moved[copy(moved, quote):])
	return len(frame) - size
}

// plateaus are the likely MTUs of RFC 1191 that IPv6 can use.
var plateaus = [...]int{65535, 32000, 17914, 8166, 4352, 2002, 1492}

// translateMTU converts the MTU that an error reports about the quoted packet l.
func (l *layer) translateMTU(info uint32, p *Params) uint32 {
	if l.from6 {
		mtu := p.cap6(int(min(info, 0xffff))) - growth
		if l.fragmentHeader {
			mtu -= header.FragmentSize
		}
		const minMTU4 = 68
		return uint32(max(mtu, minMTU4))
	}
	mtu := int(info & 0xffff)
	for _, plateau := range plateaus {
		if mtu == 0 && plateau < l.size+l.length { // the router is older than RFC 1191
			mtu = plateau
		}
	}
	return uint32(max(p.cap6(mtu+growth), header.MinMTU6))
}

// cap6 lowers an IPv6 MTU to what both sides carry.
func (p *Params) cap6(mtu int) int {
	if p.MTU4 != 0 {
		mtu = min(mtu, p.MTU4+growth)
	}
	if p.MTU6 != 0 {
		mtu = min(mtu, p.MTU6)
	}
	return mtu
}
