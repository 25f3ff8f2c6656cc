package xlat

import (
	"bytes"
	"net/netip"
	"slices"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"cairn/internal/header"
)

// Packets are built by gopacket in both families, so that neither the input nor
// the expected output comes from the code under test.

type failer interface {
	Helper()
	Fatalf(format string, args ...any)
}

type family struct{ a, b, router netip.Addr }

var (
	addr = netip.MustParseAddr
	v4   = family{addr("192.0.2.1"), addr("198.51.100.2"), addr("203.0.113.3")}
	v6   = family{addr("2001:db8:a::1"), addr("2001:db8:b::22"), addr("2001:db8:c::333")}
)

const testID = 0x1234

// params maps a packet from a to b, or the router's error about such a packet.
func params(packet []byte, to family) *Params {
	if h := header.Cut(packet); h != nil && Quoted(h) != nil {
		return &Params{Src: to.router, Dst: to.a, QuotedSrc: to.a, QuotedDst: to.b, ID: testID}
	}
	return &Params{Src: to.a, Dst: to.b, ID: testID}
}

func is6(packet []byte) bool { return len(packet) > 0 && header.IP(packet).Is6() }

func other(packet []byte) family {
	if is6(packet) {
		return v4
	}
	return v6
}

// run translates a copy with no more headroom than was promised.
func run(t failer, packet []byte, p *Params) ([]byte, Reason) {
	t.Helper()
	translate, at := To6, Headroom
	if is6(packet) {
		translate, at = To4, 0
	}
	frame := slices.Concat(make([]byte, at), packet)
	start, end, r := translate(frame, at, p)
	if r != OK && !bytes.Equal(frame[start:end], packet) {
		t.Fatalf("refused as %v, yet changed\nfrom %x\n  to %x", r, packet, frame[start:end])
	}
	return frame[start:end], r
}

func expect(t failer, in, want []byte) {
	t.Helper()
	if got, r := run(t, in, params(in, other(in))); r != OK || !bytes.Equal(got, want) {
		t.Fatalf("%v\n  in %x\n got %x\nwant %x", r, in, got, want)
	}
}

func serialize(stack ...gopacket.SerializableLayer) []byte {
	for _, l := range stack[1:] {
		if l, ok := l.(interface {
			SetNetworkLayerForChecksum(gopacket.NetworkLayer) error
		}); ok {
			_ = l.SetNetworkLayerForChecksum(stack[0].(gopacket.NetworkLayer)) // takes both families
		}
	}
	buffer := gopacket.NewSerializeBuffer()
	if err := gopacket.SerializeLayers(buffer, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}, stack...); err != nil {
		panic(err)
	}
	return buffer.Bytes()
}

func ip4(proto layers.IPProtocol) *layers.IPv4 {
	return &layers.IPv4{Version: 4, TOS: 0xb9, Id: testID, TTL: 7, Protocol: proto, SrcIP: v4.a.AsSlice(), DstIP: v4.b.AsSlice()}
}

func ip6(proto layers.IPProtocol) *layers.IPv6 {
	return &layers.IPv6{Version: 6, TrafficClass: 0xb9, HopLimit: 7, NextHeader: proto, SrcIP: v6.a.AsSlice(), DstIP: v6.b.AsSlice()}
}

// A pair is one packet in both families.
type pair struct{ four, six []byte }

func both(proto layers.IPProtocol, rest ...gopacket.SerializableLayer) pair {
	p := pair{six: serialize(append([]gopacket.SerializableLayer{ip6(proto)}, rest...)...)}
	h := ip4(proto)
	if len(p.six) > 1280 {
		h.Flags = layers.IPv4DontFragment
	}
	p.four = serialize(append([]gopacket.SerializableLayer{h}, rest...)...)
	return p
}

func filler(n int) gopacket.Payload { return bytes.Repeat([]byte("cairn"), n)[:n] }

func udp(data gopacket.Payload) pair {
	return both(layers.IPProtocolUDP, &layers.UDP{SrcPort: 1000, DstPort: 9}, data)
}

func tcp(data gopacket.Payload) pair {
	return both(layers.IPProtocolTCP, &layers.TCP{SrcPort: 1000, DstPort: 9, Seq: 5, ACK: true}, data)
}

// kind is the header of an ICMP message.
type kind struct {
	typ, code uint8
	info      uint32
}

func (k kind) four(h *layers.IPv4, body gopacket.Payload) []byte {
	return serialize(h, &layers.ICMPv4{TypeCode: layers.CreateICMPv4TypeCode(k.typ, k.code), Id: uint16(k.info >> 16), Seq: uint16(k.info)}, body)
}

func (k kind) six(h *layers.IPv6, body gopacket.Payload) []byte {
	return serialize(h, &layers.ICMPv6{TypeCode: layers.CreateICMPv6TypeCode(k.typ, k.code)}, gopacket.Payload(be.AppendUint32(nil, k.info)), body)
}

func echo(type4, type6 uint8, data gopacket.Payload) pair {
	return pair{kind{type4, 0, 77}.four(ip4(layers.IPProtocolICMPv4), data), kind{type6, 0, 77}.six(ip6(layers.IPProtocolICMPv6), data)}
}

func error4(k kind, quote []byte) []byte {
	h := ip4(layers.IPProtocolICMPv4)
	h.SrcIP, h.DstIP = v4.router.AsSlice(), v4.a.AsSlice()
	return k.four(h, quote)
}

func error6(k kind, quote []byte) []byte {
	h := ip6(layers.IPProtocolICMPv6)
	h.SrcIP, h.DstIP = v6.router.AsSlice(), v6.a.AsSlice()
	return k.six(h, quote)
}

// fragment cuts bytes from..to out of a packet's payload.
func (p pair) fragment(from, to int) pair {
	proto, more := layers.IPProtocol(p.four[9]), 20+to < len(p.four)
	h := ip4(proto)
	if h.FragOffset = uint16(from / 8); more {
		h.Flags = layers.IPv4MoreFragments
	}
	f := &layers.IPv6Fragment{NextHeader: layers.IPProtocol(p.six[6]), FragmentOffset: h.FragOffset, MoreFragments: more, Identification: testID}
	return pair{
		serialize(h, gopacket.Payload(p.four[20+from:20+to])),
		serialize(ip6(layers.IPProtocolIPv6Fragment), f, gopacket.Payload(p.six[40+from:40+to])),
	}
}

func withOptions(p pair, options ...layers.IPv4Option) []byte {
	h := ip4(layers.IPProtocol(p.four[9]))
	h.Options = options
	return serialize(h, gopacket.Payload(p.four[20:]))
}

func withExtensions(p pair, first layers.IPProtocol, chain ...byte) []byte {
	return serialize(ip6(first), gopacket.Payload(chain), gopacket.Payload(p.six[40:]))
}

func withoutChecksum(p pair) pair {
	p = pair{slices.Clone(p.four), slices.Clone(p.six)}
	clear(p.four[26:28])
	clear(p.six[46:48])
	return p
}
