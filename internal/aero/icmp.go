package aero

import (
	"net/netip"
	"slices"
	"time"

	"cairn/internal/aero/message"
	"cairn/internal/header"
)

const (
	codeFragmentationNeeded = 4
	translationsPerSecond   = 1000
	largestError4           = 576 // RFC 1812 section 4.3.2.3
	errorTTL                = 64
)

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
	if !showsHeader(outer) {
		return e, false
	}
	if outer.Is6() {
		e.tooBig, e.mtu = icmp.Type() == header.ICMPv6TooBig, int(min(icmp.Info(), 0xffff))
		ok = e.tooBig || icmp.Type() == header.ICMPv6Unreachable
	} else { // Linux checks only ICMPv6's checksum for a raw socket
		e.tooBig, e.mtu = icmp.Code() == codeFragmentationNeeded, int(uint16(icmp.Info()))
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

// showsHeader reports whether a packet, which may be cut short, has all its IP header.
func showsHeader(ip header.IP) bool {
	if len(ip) >= header.IPv4Size && ip[0]>>4 == 4 {
		size := header.IPv4(ip).HeaderLength()
		return header.IPv4Size <= size && size <= len(ip)
	}
	return len(ip) >= header.IPv6Size && ip[0]>>4 == 6
}

// translate passes a "too big" on to the inner packet's source (AERO 3.10). A
// probed tunnel carries 1500 bytes in fragments, so it never reports less.
func (n *node) translate(e tunnelError) {
	inner, floor := e.inner, message.ProbeSize
	if !showsHeader(inner) || !inner.Src().IsGlobalUnicast() || inner.IsICMPError(inner.Transport()) {
		return
	}
	if n.tunnel.PathMTU != 0 {
		floor = header.MinMTU6
	}
	mtu := max(e.mtu-n.overhead(e.to.Addr()), floor)
	f := header.Fields{Src: netip.IPv6Unspecified(), Dst: inner.Src(), Proto: header.ProtoICMPv6, TTL: errorTTL}
	typ, code, largest := uint8(header.ICMPv6TooBig), uint8(0), header.MinMTU6
	size := header.IPv6Size + header.IPv6(inner).PayloadLength()
	if !inner.Is6() {
		f.Src, f.Proto = netip.IPv4Unspecified(), header.ProtoICMP
		typ, code, largest = header.ICMPUnreachable, codeFragmentationNeeded, largestError4
		size = header.IPv4(inner).TotalLength()
	}
	if size <= mtu {
		return
	}
	if !n.translations.allow(n.now, translationsPerSecond) {
		n.refuse(Full)
		return
	}
	offset := header.Size(f.Dst)
	ip := make(header.IP, min(offset+header.ICMPSize+len(inner), largest))
	ip.Put(f)
	header.ICMP(ip[offset:]).Put(typ, code, uint32(mtu))
	copy(ip[offset+header.ICMPSize:], inner)
	ip.SetChecksum(ip.Transport())
	n.counters.Events[ErrorTranslated]++
	n.net.Originate(ip)
}
