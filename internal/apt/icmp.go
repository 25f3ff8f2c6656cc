package apt

import (
	"net/netip"
	"slices"

	"cairn/internal/header"
	"cairn/internal/netaddr"
)

// The types of ICMP and ICMPv6 that a machine wants.
var (
	Types4 = []uint8{header.ICMPUnreachable, TypeMapping4, TypeFailure4}
	Types6 = []uint8{header.ICMPv6Unreachable, header.ICMPv6TooBig, header.ICMPv6ParameterProblem, TypeMapping6, TypeFailure6}
)

const (
	codeUnknownNextHeader = 1 // IPv6's "protocol unreachable": the host is up, but ends no tunnels
	leastMTU4             = 576
)

func isMessage(from netip.Addr, icmp []byte) bool {
	mapping, failure := typesOf(from.Is6())
	return len(icmp) > 0 && (icmp[0] == mapping || icmp[0] == failure)
}

// tunnelError is an ICMP error that quotes a tunnel packet from this node.
type tunnelError struct {
	etr    netip.Addr
	tooBig bool // or else unreachable
	mtu    int
	inner  header.IP // nil unless its whole header is quoted
}

// readError passes in silence over errors about the host's other traffic.
func (n *node) readError(from netip.Addr, by Side, icmp header.ICMP) (e tunnelError, ok bool) {
	if len(icmp) < header.ICMPSize {
		return e, false
	}
	outer := header.IP(icmp[header.ICMPSize:])
	if !outer.ShowsHeader() || outer.Is6() != from.Is6() {
		return e, false
	}
	if outer.Is6() {
		e.tooBig, e.mtu = icmp.Type() == header.ICMPv6TooBig, int(min(icmp.Info(), 0xffff))
		ok = e.tooBig || icmp.Type() == header.ICMPv6Unreachable || icmp.Type() == header.ICMPv6ParameterProblem && icmp.Code() == codeUnknownNextHeader
	} else {
		e.tooBig, e.mtu = icmp.Code() == header.CodeFragmentationNeeded, int(uint16(icmp.Info()))
		ok = icmp.Type() == header.ICMPUnreachable
	}
	t := outer.Transport()
	switch {
	case !ok || !t.Shows(outer, 0) || t.Proto != header.ProtoIPv4 && t.Proto != header.ProtoIPv6:
		return e, false
	case by == User:
		n.refuse(WrongSide)
		return e, false
	case !slices.Contains(n.addresses, outer.Src()):
		n.refuse(Unrelated)
		return e, false
	}
	if e.etr = outer.Dst(); outer[t.Offset:].ShowsHeader() {
		e.inner = outer[t.Offset:]
	}
	return e, true
}

// translate passes a "too big" on to the inner packet's source (RFC 2003 section
// 4.1, RFC 2473 section 8).
func (n *node) translate(e tunnelError) {
	if e.inner == nil {
		return
	}
	least := leastMTU4
	if e.inner.Is6() {
		least = header.MinMTU6
	}
	ip := e.inner.TooBig(max(e.mtu-header.Size(e.etr), least))
	if dst := netaddr.Host(e.inner.Dst()); ip != nil && n.maySay(remark{ErrorTranslated, dst, e.inner.Src()}) {
		n.world.Originate(ip)
		n.note(ErrorTranslated, dst, e.etr)
	}
}
