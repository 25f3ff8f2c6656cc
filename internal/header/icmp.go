package header

// ICMP is an ICMP or ICMPv6 message.
type ICMP []byte

// ICMP types for IPv4 (RFC 792).
const (
	ICMPEchoReply        = 0
	ICMPUnreachable      = 3
	ICMPSourceQuench     = 4
	ICMPRedirect         = 5
	ICMPEcho             = 8
	ICMPTimeExceeded     = 11
	ICMPParameterProblem = 12
	ICMPMapping          = 253 // APT's, from those for experiments (RFC 4727)
	ICMPFailure          = 254 // likewise
)

// ICMPv6 types (RFC 4443, RFC 4861).
const (
	ICMPv6Unreachable      = 1
	ICMPv6TooBig           = 2
	ICMPv6TimeExceeded     = 3
	ICMPv6ParameterProblem = 4
	ICMPv6Mapping          = 200 // like ICMPMapping
	ICMPv6Failure          = 201
	ICMPv6Echo             = 128
	ICMPv6EchoReply        = 129
	ICMPv6Redirect         = 137
)

// Type returns the message type.
func (h ICMP) Type() uint8 { return h[0] }

// Code returns the message code.
func (h ICMP) Code() uint8 { return h[1] }

// Info returns the word after the checksum: an MTU, a pointer or nothing.
func (h ICMP) Info() uint32 { return be.Uint32(h[4:]) }

// Put writes the header with no checksum.
func (h ICMP) Put(typ, code uint8, info uint32) {
	be.PutUint64(h, uint64(typ)<<56|uint64(code)<<48|uint64(info))
}

// IsICMPError reports whether the packet is an ICMP error or redirect, which
// must never be answered with another error.
func (h IP) IsICMPError(t Transport) bool {
	if !t.Shows(h, 1) {
		return false
	}
	typ := ICMP(h[t.Offset:]).Type()
	if h.Is6() {
		return t.Proto == ProtoICMPv6 && (typ < ICMPv6Echo || typ == ICMPv6Redirect)
	}
	const errorTypes = 1<<ICMPUnreachable | 1<<ICMPSourceQuench | 1<<ICMPRedirect | 1<<ICMPTimeExceeded | 1<<ICMPParameterProblem
	return t.Proto == ProtoICMP && uint32(errorTypes)>>typ&1 != 0
}
