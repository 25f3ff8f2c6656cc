package aero

import (
	"net/netip"
	"slices"
	"time"

	"cairn/internal/aero/message"
	"cairn/internal/header"
)

const translationsPerSecond = 1000

// The types of ICMP and ICMPv6 that a machine wants.
var (
	Types4 = []uint8{header.ICMPUnreachable}
	Types6 = []uint8{header.ICMPv6Unreachable, header.ICMPv6TooBig}
)

// tunnelError is an underlay error about a packet in the overlay's encapsulation.
type tunnelError struct {
	header.TunnelError
	to    netip.AddrPort
	inner header.IP // as much as was quoted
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
	if !slices.Contains(n.locators, e.Outer.Src()) || p == nil && !n.isRouter(e.to) {
		n.refuse(BadError)
		return e, false
	}
	if !e.TooBig {
		return e, p != nil
	}
	if p != nil {
		n.doubtMTU(p, e.MTU)
	}
	n.translate(e)
	return e, false
}

func (n *node) parseError(icmp header.ICMP) (e tunnelError, ok bool) {
	if e.TunnelError, ok = icmp.TunnelError(); !ok || len(e.Payload) < header.UDPSize {
		return e, false
	}
	if !n.tunnel.UDP {
		e.to, e.inner = atAEROPort(e.Outer.Dst()), e.Payload
		return e, e.IsIPinIP()
	}
	udp := header.UDP(e.Payload)
	e.to, e.inner = netip.AddrPortFrom(e.Outer.Dst(), udp.DstPort()), e.Payload[header.UDPSize:]
	return e, e.Proto == header.ProtoUDP && (udp.SrcPort() == header.AEROPort || udp.DstPort() == header.AEROPort)
}

// translate passes a "too big" on to the inner packet's source (AERO 3.10). A
// probed tunnel carries 1500 bytes in fragments, so it never reports less.
func (n *node) translate(e tunnelError) {
	floor := message.ProbeSize
	if n.tunnel.PathMTU != 0 {
		floor = header.MinMTU6
	}
	ip := e.inner.TooBig(max(e.MTU-n.overhead(e.to.Addr()), floor))
	if ip == nil {
		return
	}
	if !n.translations.Allow(n.now, translationsPerSecond) {
		n.refuse(Full)
		return
	}
	n.counters.Events[ErrorTranslated]++
	n.net.Originate(ip)
}
