package aero

import (
	"net/netip"
	"slices"
	"time"

	"cairn/internal/aero/message"
	"cairn/internal/header"
)

const translationsPerSecond = 1000

// tunnelError is an underlay error about a packet that this node tunnelled.
type tunnelError struct {
	from   netip.Addr
	to     netip.AddrPort
	tooBig bool // or else unreachable
	mtu    int
	inner  header.IP // as much as was quoted
}

// UnderlayError implements Machine for a Server or Relay, which leaves
// "unreachable" to the routing system (AERO 3.10).
func (n *node) UnderlayError(now time.Time, icmp []byte) { n.underlayError(now, icmp) }

// underlayError deals with "too big", and returns an "unreachable".
func (n *node) underlayError(now time.Time, icmp []byte) (e tunnelError, unreachable bool) {
	n.now = now
	e, ok := n.parseError(icmp)
	if !ok {
		return e, false // the host's own business
	}
	p := n.peers[e.to]
	if !slices.Contains(n.locators, e.from) || p == nil && !n.isRouter(e.to) {
		n.refuse(BadError)
		return e, false
	}
	if !e.tooBig {
		return e, p != nil
	}
	if p != nil {
		n.doubtMTU(p, e.mtu)
	}
	n.translate(e)
	return e, false
}

func (n *node) parseError(icmp header.ICMP) (e tunnelError, ok bool) {
	if len(icmp) < header.ICMPSize {
		return e, false
	}
	outer := header.IP(icmp[header.ICMPSize:])
	if !outer.ShowsHeader() {
		return e, false
	}
	if outer.Is6() {
		e.tooBig, e.mtu = icmp.Type() == header.ICMPv6TooBig, int(min(icmp.Info(), 0xffff))
		ok = e.tooBig || icmp.Type() == header.ICMPv6Unreachable
	} else { // Linux checks only ICMPv6's checksum for a raw socket
		e.tooBig, e.mtu = icmp.Code() == header.CodeFragmentationNeeded, int(uint16(icmp.Info()))
		ok = icmp.Type() == header.ICMPUnreachable && header.Sum(icmp, 0) == 0xffff
	}
	t := outer.Transport()
	e.from, e.to = outer.Src(), atAEROPort(outer.Dst())
	switch {
	case !ok || !t.Shows(outer, header.UDPSize):
		return e, false
	case !n.tunnel.UDP:
		e.inner = outer[t.Offset:]
		return e, t.Proto == header.ProtoIPv4 || t.Proto == header.ProtoIPv6
	}
	udp := header.UDP(outer[t.Offset:])
	e.to, e.inner = netip.AddrPortFrom(outer.Dst(), udp.DstPort()), outer[t.Offset+header.UDPSize:]
	return e, t.Proto == header.ProtoUDP && (udp.SrcPort() == header.AEROPort || udp.DstPort() == header.AEROPort)
}

// translate passes a "too big" on to the inner packet's source (AERO 3.10). A
// probed tunnel carries 1500 bytes in fragments, so it never reports less.
func (n *node) translate(e tunnelError) {
	floor := message.ProbeSize
	if n.tunnel.PathMTU != 0 {
		floor = header.MinMTU6
	}
	ip := e.inner.TooBig(max(e.mtu-n.overhead(e.to.Addr()), floor))
	if ip == nil {
		return
	}
	if !n.translations.allow(n.now, translationsPerSecond) {
		n.refuse(Full)
		return
	}
	n.counters.Events[ErrorTranslated]++
	n.net.Originate(ip)
}
