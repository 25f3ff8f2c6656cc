package header

import (
	"cmp"
	"net/netip"
)

// CodeFragmentationNeeded makes an ICMPUnreachable IPv4's "too big".
const CodeFragmentationNeeded = 4

const (
	largestError4 = 576 // RFC 1812 section 4.3.2.3
	// internetworkControl is the precedence of IPv4 errors (RFC 1812 section 4.3.2.5).
	internetworkControl = 0xc0
)

// DefaultTTL is the TTL of the ICMP messages that are made here.
const DefaultTTL = 64

// ShowsHeader reports whether a quoted packet, which may be cut short, has all
// its IP header.
func (h IP) ShowsHeader() bool {
	if len(h) >= IPv4Size && h[0]>>4 == 4 {
		size := IPv4(h).HeaderLength()
		return IPv4Size <= size && size <= len(h)
	}
	return len(h) >= IPv6Size && h[0]>>4 == 6
}

// MayAnswer reports whether an error may be sent about a packet whose addresses
// allow it (RFC 1812 section 4.3.2.7, RFC 4443 section 2.4). ICMP that does not
// show its type may be an error itself.
func (h IP) MayAnswer() bool {
	t, icmp := h.Transport(), uint8(ProtoICMP)
	if t.Later {
		return h.Is6()
	}
	if h.Is6() {
		icmp = ProtoICMPv6
		if t.Proto == ProtoAH && t.Shows(h, 2) {
			t.Proto, t.Offset = h[t.Offset], t.Offset+(int(h[t.Offset+1])+2)*4
		}
	}
	return t.Proto != icmp || t.Shows(h, 1) && !h.IsICMPError(t)
}

// ErrorSize returns the size of an ICMP error about the packet.
func (h IP) ErrorSize() int {
	if h.Is6() {
		return min(IPv6Size+ICMPSize+len(h), MinMTU6)
	}
	return min(IPv4Size+ICMPSize+len(h), largestError4)
}

// Error is an ICMP error for PutError to write.
type Error struct {
	Src        netip.Addr // invalid to leave it unspecified
	Type, Code uint8
	Info       uint32 // an MTU or a pointer
	ID         uint16 // IPv4 only
}

// PutError makes h, which has the ErrorSize of a packet, an error about it.
func (h IP) PutError(e Error, about IP) {
	f := Fields{Src: cmp.Or(e.Src, netip.IPv6Unspecified()), Dst: about.Src(), Proto: ProtoICMPv6, TTL: DefaultTTL}
	if !about.Is6() {
		f.Src, f.Proto, f.TrafficClass, f.ID = cmp.Or(e.Src, netip.IPv4Unspecified()), ProtoICMP, internetworkControl, e.ID
	}
	offset := Size(f.Dst)
	h.Put(f)
	ICMP(h[offset:]).Put(e.Type, e.Code, e.Info)
	copy(h[offset+ICMPSize:], about)
	h.SetChecksum(Transport{Offset: offset, Proto: f.Proto})
}

// TooBig returns the error, with no source yet, that tells a quoted packet's
// sender of an MTU. It returns nil if the packet fits or may not be answered.
func (h IP) TooBig(mtu int) IP {
	if !h.ShowsHeader() || !h.Src().IsGlobalUnicast() || !h.MayAnswer() {
		return nil
	}
	e, size := Error{Type: ICMPv6TooBig, Info: uint32(mtu)}, IPv6Size+IPv6(h).PayloadLength()
	if !h.Is6() {
		e.Type, e.Code, size = ICMPUnreachable, CodeFragmentationNeeded, IPv4(h).TotalLength()
	}
	if size <= mtu {
		return nil
	}
	ip := make(IP, h.ErrorSize())
	ip.PutError(e, h)
	return ip
}
