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

const leastMTU4 = 576

func isMessage(from netip.Addr, icmp []byte) bool {
	mapping, failure := typesOf(from.Is6())
	return len(icmp) > 0 && (icmp[0] == mapping || icmp[0] == failure)
}

// tunnelError is an ICMP error that quotes a tunnel packet from this node.
type tunnelError struct {
	header.TunnelError
	etr   netip.Addr
	inner header.IP // nil unless its whole header is quoted
}

// readError passes in silence over errors about the host's other traffic.
func (n *node) readError(from netip.Addr, by Side, icmp header.ICMP) (e tunnelError, ok bool) {
	switch e.TunnelError, ok = icmp.TunnelError(); {
	case !ok || !e.IsIPinIP() || e.Outer.Is6() != from.Is6():
		return e, false
	case by == User:
		n.refuse(WrongSide)
		return e, false
	case !slices.Contains(n.addresses, e.Outer.Src()):
		n.refuse(Unrelated)
		return e, false
	}
	if e.etr = e.Outer.Dst(); header.IP(e.Payload).ShowsHeader() {
		e.inner = e.Payload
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
	ip := e.inner.TooBig(max(e.MTU-header.Size(e.etr), least))
	if dst := netaddr.Host(e.inner.Dst()); ip != nil && n.maySay(remark{ErrorTranslated, dst, e.inner.Src()}) {
		n.world.Originate(ip)
		n.note(ErrorTranslated, dst, e.etr)
	}
}
