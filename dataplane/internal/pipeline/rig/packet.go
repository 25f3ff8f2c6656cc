package rig

import (
	"encoding/binary"
	"net/netip"
	"slices"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
)

// The protocols for which Bytes writes a transport header.
const (
	ICMP   = 1
	TCP    = 6
	UDP    = 17
	ICMPv6 = 58
)

// Packet describes an IP packet. It is gopacket that encodes and decodes it,
// so that the pipeline's own header code is never its own judge.
type Packet struct {
	Src, Dst   netip.Addr
	TTL, Class uint8
	Proto      uint8
	Label      uint32
	Options    []layers.IPv4Option
	DF         bool

	// A packet with More or an Offset, or marked Atomic, is a fragment, and its
	// Payload is all that follows the IP and Fragment headers.
	ID           uint32
	Offset       int
	More, Atomic bool

	SrcPort, DstPort uint16
	NoChecksum       bool // for UDP
	Type, Code       uint8
	Payload          []byte
}

// To returns a UDP packet of size bytes from a host Outside.
func (f Family) To(subnet, host, size int) Packet {
	p := Packet{Src: f.Addr(Outside, 9), Dst: f.Addr(subnet, host), TTL: 64, Proto: UDP, SrcPort: 4000, DstPort: 5000, ID: 7}
	p.Payload = make([]byte, size-f.Pick(28, 48))
	for i := range p.Payload {
		p.Payload[i] = byte(i % 151)
	}
	return p
}

// Hop returns the packet as it is one router later.
func (p Packet) Hop() Packet {
	p.TTL--
	return p
}

func (p Packet) isFragment() bool { return p.More || p.Offset > 0 || p.Atomic }

// Bytes encodes the packet.
func (p Packet) Bytes() []byte {
	network, stack := p.networkLayers()
	var err error
	switch {
	case p.isFragment():
	case p.Proto == UDP:
		udp := &layers.UDP{SrcPort: layers.UDPPort(p.SrcPort), DstPort: layers.UDPPort(p.DstPort)}
		stack, err = append(stack, udp), udp.SetNetworkLayerForChecksum(network)
	case p.Proto == TCP:
		tcp := &layers.TCP{SrcPort: layers.TCPPort(p.SrcPort), DstPort: layers.TCPPort(p.DstPort), ACK: true}
		stack, err = append(stack, tcp), tcp.SetNetworkLayerForChecksum(network)
	case p.Proto == ICMPv6:
		icmp := &layers.ICMPv6{TypeCode: layers.CreateICMPv6TypeCode(p.Type, p.Code)}
		stack, err = append(stack, icmp), icmp.SetNetworkLayerForChecksum(network)
	case p.Proto == ICMP: // as for ICMPv6, the payload starts after the checksum
		be := binary.BigEndian
		stack = append(stack, &layers.ICMPv4{TypeCode: layers.CreateICMPv4TypeCode(p.Type, p.Code), Id: be.Uint16(p.Payload), Seq: be.Uint16(p.Payload[2:])})
		p.Payload = p.Payload[4:]
	}
	buffer := gopacket.NewSerializeBuffer()
	if err == nil {
		options := gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}
		err = gopacket.SerializeLayers(buffer, options, append(stack, gopacket.Payload(p.Payload))...)
	}
	if err != nil {
		panic(err)
	}
	b := buffer.Bytes()
	if p.NoChecksum && !p.isFragment() {
		clear(b[len(b)-len(p.Payload)-2:][:2])
	}
	return b
}

func (p Packet) networkLayers() (gopacket.NetworkLayer, []gopacket.SerializableLayer) {
	proto, offset := layers.IPProtocol(p.Proto), uint16(p.Offset/8)
	if p.Dst.Is4() {
		ip := &layers.IPv4{
			Version: 4, TOS: p.Class, Id: uint16(p.ID), FragOffset: offset, TTL: p.TTL, Protocol: proto,
			SrcIP: p.Src.AsSlice(), DstIP: p.Dst.AsSlice(), Options: p.Options,
		}
		if p.DF {
			ip.Flags |= layers.IPv4DontFragment
		}
		if p.More {
			ip.Flags |= layers.IPv4MoreFragments
		}
		return ip, []gopacket.SerializableLayer{ip}
	}
	ip := &layers.IPv6{
		Version: 6, TrafficClass: p.Class, FlowLabel: p.Label, NextHeader: proto, HopLimit: p.TTL,
		SrcIP: p.Src.AsSlice(), DstIP: p.Dst.AsSlice(),
	}
	if !p.isFragment() {
		return ip, []gopacket.SerializableLayer{ip}
	}
	ip.NextHeader = layers.IPProtocolIPv6Fragment
	return ip, []gopacket.SerializableLayer{ip, &layers.IPv6Fragment{NextHeader: proto, FragmentOffset: offset, MoreFragments: p.More, Identification: p.ID}}
}

// Piece returns the fragment that holds a span of the IP payload, which is cut
// short at the payload's end.
func (p Packet) Piece(from, to int) Packet {
	payload := Decode(p.Bytes()).Payload
	p.Payload, p.Offset, p.More = payload[from:min(to, len(payload))], p.Offset+from, p.More || to < len(payload)
	return p
}

// Split returns the fragments that hold step bytes of payload each.
func (p Packet) Split(step int) (pieces []Packet) {
	for from, size := 0, len(Decode(p.Bytes()).Payload); from < size; from += step {
		pieces = append(pieces, p.Piece(from, from+step))
	}
	return pieces
}

// Decode reads the IP and Fragment headers; the rest is left in Payload. It
// returns the zero Packet if they are not sound.
func Decode(b []byte) (p Packet) {
	var v4 layers.IPv4
	var v6 layers.IPv6
	switch feedback := gopacket.NilDecodeFeedback; {
	case b[0]>>4 == 4 && v4.DecodeFromBytes(b, feedback) == nil:
		p = Packet{
			Src: netip.AddrFrom4([4]byte(v4.SrcIP)), Dst: netip.AddrFrom4([4]byte(v4.DstIP)), TTL: v4.TTL, Class: v4.TOS,
			Proto: uint8(v4.Protocol), ID: uint32(v4.Id), Offset: int(v4.FragOffset) * 8, Payload: v4.Payload,
			DF: v4.Flags&layers.IPv4DontFragment != 0, More: v4.Flags&layers.IPv4MoreFragments != 0,
		}
	case b[0]>>4 == 6 && v6.DecodeFromBytes(b, feedback) == nil:
		p = Packet{
			Src: netip.AddrFrom16([16]byte(v6.SrcIP)), Dst: netip.AddrFrom16([16]byte(v6.DstIP)), TTL: v6.HopLimit,
			Class: v6.TrafficClass, Proto: uint8(v6.NextHeader), Label: v6.FlowLabel, Payload: v6.Payload,
		}
		if v6.NextHeader != layers.IPProtocolIPv6Fragment {
			break
		}
		if f, ok := gopacket.NewPacket(v6.Payload, layers.LayerTypeIPv6Fragment, gopacket.Lazy).Layer(layers.LayerTypeIPv6Fragment).(*layers.IPv6Fragment); ok {
			p.Proto, p.ID, p.Offset, p.More, p.Payload = uint8(f.NextHeader), f.Identification, int(f.FragmentOffset)*8, f.MoreFragments, f.Payload
		}
	}
	return p
}

// Frame returns ip as the gateway on a port sends it to the router.
func Frame(port int, ip []byte) []byte { return ethernet(MAC(port, Router), MAC(port, Gateway), ip) }

func ethernet(dst, src [6]byte, ip []byte) []byte {
	etherType := layers.EthernetTypeIPv4
	if ip[0]>>4 == 6 {
		etherType = layers.EthernetTypeIPv6
	}
	return slices.Concat(dst[:], src[:], binary.BigEndian.AppendUint16(nil, uint16(etherType)), ip)
}
