package xlat

import "cairn/internal/header"

// message is the header of a translated ICMP error.
type message struct {
	typ, code  uint8
	info       uint32
	tooBig     bool // info is to hold an MTU
	extensible bool // info has room for the length of the quote (RFC 4884)
}

// Codes of Destination Unreachable for IPv4.
const (
	netUnreachable = iota
	hostUnreachable
	protocolUnreachable
	portUnreachable
	fragmentationNeeded
	sourceRouteFailed
	netUnknown
	hostUnknown
	hostIsolated
	netProhibited
	hostProhibited
	netUnreachableForTOS
	hostUnreachableForTOS
	filtered
	_ // host precedence violation
	precedenceCutoff
)

// Codes of Destination Unreachable for IPv6.
const (
	noRoute6 = iota
	prohibited6
	beyondScope6
	addressUnreachable6
	portUnreachable6
)

// Codes of Parameter Problem.
const (
	badField       = 0
	badNextHeader6 = 1
	badLength4     = 2
)

// fields pairs the bytes of each header field that both families have
// (figures 3 and 6).
var fields = [...]struct{ at4, size4, at6, size6 uint32 }{
	{0, 1, 0, 1},    // version
	{1, 1, 1, 1},    // traffic class
	{2, 2, 4, 2},    // length
	{8, 1, 7, 1},    // time to live
	{9, 1, 6, 1},    // protocol
	{12, 4, 8, 16},  // source
	{16, 4, 24, 16}, // destination
}

// errorTo6 follows section 4.2.
func errorTo6(m header.ICMP) (message, bool) {
	switch m.Type() {
	case header.ICMPUnreachable:
		return unreachableTo6(m.Code())
	case header.ICMPTimeExceeded:
		return message{typ: header.ICMPv6TimeExceeded, code: m.Code(), extensible: true}, true
	case header.ICMPParameterProblem:
		for _, f := range fields {
			if m.Info()>>24-f.at4 < f.size4 {
				return message{typ: header.ICMPv6ParameterProblem, info: f.at6}, m.Code() == badField || m.Code() == badLength4
			}
		}
	}
	return message{}, false
}

func unreachableTo6(code uint8) (message, bool) {
	m := message{typ: header.ICMPv6Unreachable, extensible: true}
	switch code {
	case netUnreachable, hostUnreachable, sourceRouteFailed, netUnknown, hostUnknown,
		hostIsolated, netUnreachableForTOS, hostUnreachableForTOS:
		m.code = noRoute6
	case netProhibited, hostProhibited, filtered, precedenceCutoff:
		m.code = prohibited6
	case portUnreachable:
		m.code = portUnreachable6
	case protocolUnreachable:
		const nextHeaderAt = 6
		m = message{typ: header.ICMPv6ParameterProblem, code: badNextHeader6, info: nextHeaderAt}
	case fragmentationNeeded:
		m = message{typ: header.ICMPv6TooBig, tooBig: true}
	default:
		return m, false
	}
	return m, true
}

// errorTo4 follows section 5.2.
func errorTo4(m header.ICMP) (message, bool) {
	unreachable := message{typ: header.ICMPUnreachable, extensible: true}
	switch m.Type() {
	case header.ICMPv6Unreachable:
		switch m.Code() {
		case noRoute6, beyondScope6, addressUnreachable6:
			unreachable.code = hostUnreachable
		case prohibited6:
			unreachable.code = hostProhibited
		case portUnreachable6:
			unreachable.code = portUnreachable
		default:
			return message{}, false
		}
		return unreachable, true
	case header.ICMPv6TooBig:
		return message{typ: header.ICMPUnreachable, code: fragmentationNeeded, tooBig: true}, true
	case header.ICMPv6TimeExceeded:
		return message{typ: header.ICMPTimeExceeded, code: m.Code(), extensible: true}, true
	case header.ICMPv6ParameterProblem:
		if m.Code() == badNextHeader6 {
			unreachable.code = protocolUnreachable
			return unreachable, true
		}
		for _, f := range fields {
			if m.Info()-f.at6 < f.size6 {
				return message{typ: header.ICMPParameterProblem, info: f.at4 << 24}, m.Code() == badField
			}
		}
	}
	return message{}, false
}
