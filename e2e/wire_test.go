package e2e

import (
	"bytes"
	"net"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
)

type matcher = func(gopacket.Packet) bool

// between matches packets by their outermost addresses.
func between(src, dst string) matcher {
	return func(p gopacket.Packet) bool {
		ip := p.NetworkLayer()
		return ip != nil && ip.NetworkFlow().Src().String() == src && ip.NetworkFlow().Dst().String() == dst
	}
}

// carrying matches packets by a mark in their payload.
func carrying(mark string) matcher {
	return func(p gopacket.Packet) bool { return bytes.Contains(p.Data(), []byte(mark)) }
}

// datagram is the layers of a UDP packet to the discard port.
func (f family) datagram(src, dst, payload string) []gopacket.SerializableLayer {
	from, to := net.ParseIP(src), net.ParseIP(dst)
	var ip gopacket.SerializableLayer = &layers.IPv6{Version: 6, HopLimit: 64, NextHeader: layers.IPProtocolUDP, SrcIP: from, DstIP: to}
	if f == ipv4 {
		ip = &layers.IPv4{Version: 4, TTL: 64, Protocol: layers.IPProtocolUDP, SrcIP: from, DstIP: to}
	}
	return []gopacket.SerializableLayer{ip, &layers.UDP{SrcPort: 40000, DstPort: 9}, gopacket.Payload(payload)}
}

func (f family) etherType() layers.EthernetType {
	if f == ipv4 {
		return layers.EthernetTypeIPv4
	}
	return layers.EthernetTypeIPv6
}

// An ipHeader is what the two families' headers have in common.
type ipHeader struct {
	ttl, class uint8
	protocol   layers.IPProtocol
	payload    []byte
}

func outermost(t *testing.T, p gopacket.Packet) ipHeader {
	t.Helper()
	switch ip := p.NetworkLayer().(type) {
	case *layers.IPv4:
		return ipHeader{ip.TTL, ip.TOS, ip.Protocol, ip.Payload}
	case *layers.IPv6:
		return ipHeader{ip.HopLimit, ip.TrafficClass, ip.NextHeader, ip.Payload}
	}
	t.Fatalf("not IP: %v", p)
	return ipHeader{}
}

// checksumValid verifies a TCP, UDP or ICMPv6 checksum against the addresses on the wire.
func checksumValid(t *testing.T, p gopacket.Packet, transport gopacket.LayerType) bool {
	t.Helper()
	layer := p.Layer(transport).(interface {
		gopacket.LayerWithChecksum
		SetNetworkLayerForChecksum(gopacket.NetworkLayer) error
	})
	if err := layer.SetNetworkLayerForChecksum(p.NetworkLayer()); err != nil {
		t.Fatal(err)
	}
	err, verdict := layer.VerifyChecksum()
	if err != nil {
		t.Fatal(err)
	}
	return verdict.Valid
}
