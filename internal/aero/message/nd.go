package message

import (
	"fmt"
	"net/netip"
	"time"

	"cairn/internal/header"
)

// ICMPv6 types (RFC 4861 section 4).
const (
	typeRS = 133 + iota
	typeRA
	typeNS
	typeNA
	typeRedirect
)

// fixedSize is the size of each type's ICMPv6 message without options.
var fixedSize = map[uint8]int{typeRS: 8, typeRA: 16, typeNS: 24, typeNA: 24, typeRedirect: 40}

// The flags of an NA.
const (
	flagRouter    = 1 << 31
	flagSolicited = 1 << 30
	flagOverride  = 1 << 29
)

// ProbeSize is the size of an NS that probes a path's MTU (section 3.9).
const ProbeSize = 1500

// NS is a Neighbor Solicitation.
type NS struct {
	Src, Dst netip.Addr
	Target   netip.Addr
	Links    []Link
	Nonce    Nonce
	// Size makes the NS a probe: zeros that the payload length does not count
	// bring it to this many bytes. It is 0 in an NS with no padding.
	Size int
}

// Encode implements Message.
func (m *NS) Encode() []byte {
	b := appendAddr(startND(typeNS, 0, 0), m.Target)
	b = seal(ndOptions{links: m.Links, nonce: m.Nonce}.append(b), m.Src, m.Dst, header.ProtoICMPv6)
	return append(b, make([]byte, max(0, m.Size-len(b)))...)
}

// NA is a Neighbor Advertisement.
type NA struct {
	Src, Dst                    netip.Addr
	Router, Solicited, Override bool
	Target                      netip.Addr
	Links                       []Link
	Timestamp                   time.Time
	Nonce                       Nonce
}

// Encode implements Message.
func (m *NA) Encode() []byte {
	flags := flag(m.Router, flagRouter) | flag(m.Solicited, flagSolicited) | flag(m.Override, flagOverride)
	b := appendAddr(startND(typeNA, 0, flags), m.Target)
	b = ndOptions{links: m.Links, timestamp: m.Timestamp, nonce: m.Nonce}.append(b)
	return seal(b, m.Src, m.Dst, header.ProtoICMPv6)
}

// RS is a Router Solicitation.
type RS struct {
	Src, Dst netip.Addr
	Links    []Link
	Nonce    Nonce
}

// Encode implements Message.
func (m *RS) Encode() []byte {
	b := ndOptions{links: m.Links, nonce: m.Nonce}.append(startND(typeRS, 0, 0))
	return seal(b, m.Src, m.Dst, header.ProtoICMPv6)
}

// RA is a Router Advertisement. AERO ignores its prefix options (section 3.4).
type RA struct {
	Src, Dst netip.Addr
	Lifetime time.Duration // as a default router, in whole seconds
	MTU      uint32        // 0 if not stated
	Links    []Link
	Nonce    Nonce
}

// Encode implements Message.
func (m *RA) Encode() []byte {
	b := startND(typeRA, 0, count(m.Lifetime, time.Second, 0xffff))
	b = be.AppendUint64(b, 0) // Reachable Time and Retrans Timer: unspecified
	b = ndOptions{links: m.Links, nonce: m.Nonce, mtu: m.MTU}.append(b)
	return seal(b, m.Src, m.Dst, header.ProtoICMPv6)
}

func flag(set bool, bit uint32) uint32 {
	if set {
		return bit
	}
	return 0
}

// count returns d in whole units, for a field that holds at most limit.
func count(d, unit time.Duration, limit uint32) uint32 {
	return uint32(min(max(d/unit, 0), time.Duration(limit)))
}

// startND returns room for an IPv6 header, and an ICMPv6 header.
func startND(typ, code uint8, info uint32) []byte {
	b := make([]byte, header.IPv6Size+header.ICMPSize, 160)
	header.ICMP(b[header.IPv6Size:]).Put(typ, code, info)
	return b
}

// decodeND makes the checks of RFC 4861 sections 6.1, 7.1 and 8.1 that need no
// state. The size includes any padding after the packet.
func decodeND(ip header.IP, size int) (Message, error) {
	icmp, src, dst := header.ICMP(ip[header.IPv6Size:]), ip.Src(), ip.Dst()
	typ, info := icmp.Type(), icmp.Info()
	fixed, known := fixedSize[typ]
	switch {
	case !known:
		return nil, fmt.Errorf("%w: ICMPv6 type %d", ErrUnsupported, typ)
	case ip.TTL() != hopLimit:
		return nil, malformed("hop limit is not 255")
	case icmp.Code() != 0 && (typ != typeRedirect || icmp.Code() != codePredirect):
		return nil, malformed("unknown ICMPv6 code")
	case len(icmp) < fixed:
		return nil, malformed("truncated ICMPv6 message")
	case src.IsUnspecified() && typ != typeRS: // AERO has no duplicate address detection
		return nil, malformed("source is unspecified")
	}
	o, err := decodeNDOptions(icmp[fixed:])
	if err != nil {
		return nil, err
	}
	switch typ {
	case typeRS:
		return &RS{Src: src, Dst: dst, Links: o.links, Nonce: o.nonce}, nil
	case typeRA:
		lifetime := time.Duration(uint16(info)) * time.Second
		return &RA{Src: src, Dst: dst, Lifetime: lifetime, MTU: o.mtu, Links: o.links, Nonce: o.nonce}, nil
	}

	target := addrAt(icmp[8:])
	switch {
	case !onLink(target):
		return nil, malformed("target is not link-local")
	case typ == typeRedirect:
		return decodeRedirect(ip, target, o)
	case typ == typeNS:
		m := &NS{Src: src, Dst: dst, Target: target, Links: o.links, Nonce: o.nonce}
		if size > len(ip) {
			m.Size = size
		}
		return m, nil
	case info&flagSolicited != 0 && dst.IsMulticast():
		return nil, malformed("solicited advertisement to a multicast address")
	}
	return &NA{
		Src: src, Dst: dst, Target: target, Links: o.links, Timestamp: o.timestamp, Nonce: o.nonce,
		Router: info&flagRouter != 0, Solicited: info&flagSolicited != 0, Override: info&flagOverride != 0,
	}, nil
}
