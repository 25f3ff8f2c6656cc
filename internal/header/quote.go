package header

import "net/netip"

// CodeFragmentationNeeded makes an ICMPUnreachable IPv4's "too big".
const CodeFragmentationNeeded = 4

const (
	largestError4 = 576 // RFC 1812 section 4.3.2.3
	errorTTL      = 64
)

// ShowsHeader reports whether a quoted packet, which may be cut short, has all
// its IP header.
func (h IP) ShowsHeader() bool {
	if len(h) >= IPv4Size && h[0]>>4 == 4 {
		size := IPv4(h).HeaderLength()
		return IPv4Size <= size && size <= len(h)
	}
	return len(h) >= IPv6Size && h[0]>>4 == 6
}

// TooBig returns the error, with no source yet, that tells a quoted packet's
// sender of an MTU. It returns nil if the packet fits or may not be answered.
func (h IP) TooBig(mtu int) IP {
	if !h.ShowsHeader() || !h.Src().IsGlobalUnicast() || h.IsICMPError(h.Transport()) {
		return nil
	}
	f := Fields{Src: netip.IPv6Unspecified(), Dst: h.Src(), Proto: ProtoICMPv6, TTL: errorTTL}
	typ, code, largest := uint8(ICMPv6TooBig), uint8(0), MinMTU6
	size := IPv6Size + IPv6(h).PayloadLength()
	if !h.Is6() {
		f.Src, f.Proto = netip.IPv4Unspecified(), ProtoICMP
		typ, code, largest = ICMPUnreachable, CodeFragmentationNeeded, largestError4
		size = IPv4(h).TotalLength()
	}
	if size <= mtu {
		return nil
	}
	offset := Size(f.Dst)
	ip := make(IP, min(offset+ICMPSize+len(h), largest))
	ip.Put(f)
	ICMP(ip[offset:]).Put(typ, code, uint32(mtu))
	copy(ip[offset+ICMPSize:], h)
	ip.SetChecksum(ip.Transport())
	return ip
}
