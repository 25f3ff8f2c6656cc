package header

// codeUnknownNextHeader is IPv6's "protocol unreachable": the host is up, but
// ends no tunnels.
const codeUnknownNextHeader = 1

// TunnelError is an ICMP error that says a packet was too big or undeliverable,
// which is all that the sender of a tunnel packet acts on.
type TunnelError struct {
	Outer   IP     // as much as is quoted, with its whole header
	Proto   uint8  // of Payload
	Payload []byte // what is quoted after Outer's headers
	TooBig  bool   // or else unreachable
	MTU     int
}

// TunnelError reads a message as being of the family that it quotes. It reports
// false for any other kind of message, and for a quote of a later fragment.
func (h ICMP) TunnelError() (e TunnelError, ok bool) {
	if len(h) < ICMPSize || !IP(h[ICMPSize:]).ShowsHeader() {
		return e, false
	}
	if e.Outer = IP(h[ICMPSize:]); e.Outer.Is6() {
		e.TooBig, e.MTU = h.Type() == ICMPv6TooBig, int(min(h.Info(), 0xffff))
		ok = e.TooBig || h.Type() == ICMPv6Unreachable || h.Type() == ICMPv6ParameterProblem && h.Code() == codeUnknownNextHeader
	} else {
		e.TooBig, e.MTU = h.Code() == CodeFragmentationNeeded, int(uint16(h.Info()))
		ok = h.Type() == ICMPUnreachable
	}
	t := e.Outer.Transport()
	if !ok || !t.Shows(e.Outer, 0) {
		return TunnelError{}, false
	}
	e.Proto, e.Payload = t.Proto, e.Outer[t.Offset:]
	return e, true
}

// IsIPinIP reports whether the quoted packet held another with no header between.
func (e TunnelError) IsIPinIP() bool { return e.Proto == ProtoIPv4 || e.Proto == ProtoIPv6 }
