package main

import (
	"encoding/binary"
	"net/netip"
	"slices"
)

// This file shares no code with the pipeline, whose output it has to judge.

var be = binary.BigEndian

const (
	ethernetSize  = 14
	udpSize       = 8
	leastFrame    = 60 // without the FCS
	protoIPv4     = 4
	protoUDP      = 17
	protoIPv6     = 41
	firstTTL      = 64
	tunnelPort    = 8060
	tenantUDPPort = 7
)

func (f family) headerSize() int { return pick(f, 20, 40) }

// onesSum is the sum of RFC 1071 over an even number of bytes.
func onesSum(sum uint32, data []byte) uint16 {
	for ; len(data) > 0; data = data[2:] {
		sum += uint32(be.Uint16(data))
	}
	for sum > 0xffff {
		sum = sum>>16 + sum&0xffff
	}
	return uint16(sum)
}

// datagram is a UDP packet.
type datagram struct {
	src, dst netip.Addr
	ttl      uint8
	port     uint16
	extra    uint8  // bytes beyond the smallest packet
	etr30    uint32 // the top 30 bits of the ETR's address, if it is in EAF form
	// inner makes it a tunnel packet, which has no UDP checksum.
	inner *datagram
	bare  bool // the tunnel is IP in IP, with no UDP header
}

// probe returns the smallest packet to dst, as its sender made it.
func probe(dst netip.Addr) datagram {
	return datagram{src: familyOf(dst).addr(senderSubnet, 1), dst: dst, ttl: firstTTL, port: 9}
}

// forwarded returns the packet one hop on.
func (d datagram) forwarded() datagram {
	d.ttl--
	return d
}

// in returns the packet inside a tunnel.
func (d datagram) in(src, dst netip.Addr) datagram {
	return datagram{src: src, dst: dst, ttl: d.ttl, port: tunnelPort, inner: &d}
}

func (d datagram) appendTo(buf []byte) []byte {
	f, start := familyOf(d.dst), len(buf)
	var zeros [leastFrame]byte
	proto, headers := uint8(protoUDP), f.headerSize()+udpSize
	if d.bare {
		proto, headers = pick[uint8](familyOf(d.inner.dst), protoIPv4, protoIPv6), f.headerSize()
	}
	if buf = append(buf, zeros[:headers]...); d.inner != nil {
		buf = d.inner.appendTo(buf)
	} else if short := leastFrame - ethernetSize - len(buf[start:]); short > 0 || d.extra > 0 {
		buf = append(buf, zeros[:max(short, 0)+int(d.extra)]...)
	}
	ip, src, dst := buf[start:], d.src.As16(), d.dst.As16()
	udp, addrs := ip[f.headerSize():], ip[pick(f, 12, 8):f.headerSize()]
	copy(addrs, src[16-len(addrs)/2:])
	copy(addrs[len(addrs)/2:], dst[16-len(addrs)/2:])
	if f == ipv4 {
		ip[0], ip[8], ip[9] = 0x45, d.ttl, proto
		be.PutUint16(ip[2:], uint16(len(ip)))
		be.PutUint16(ip[10:], ^onesSum(0, ip[:20]))
		if d.etr30 != 0 {
			be.PutUint16(ip[6:], 0x8000|uint16(d.etr30>>16))
			be.PutUint16(ip[10:], uint16(d.etr30))
		}
	} else {
		ip[0], ip[6], ip[7] = 0x60, proto, d.ttl
		be.PutUint16(ip[4:], uint16(len(udp)))
	}
	if d.bare {
		return buf
	}
	be.PutUint16(udp, d.port)
	be.PutUint16(udp[2:], d.port)
	be.PutUint16(udp[4:], uint16(len(udp)))
	if d.inner == nil {
		sum := onesSum(uint32(onesSum(protoUDP+uint32(len(udp)), addrs)), udp)
		if sum != 0xffff { // zero would mean no checksum
			sum = ^sum
		}
		be.PutUint16(udp[6:], sum)
	}
	return buf
}

func (d datagram) appendFrame(buf []byte, to, from [6]byte) []byte {
	buf = append(append(buf, to[:]...), from[:]...)
	return d.appendTo(be.AppendUint16(buf, pick[uint16](familyOf(d.dst), 0x0800, 0x86dd)))
}

// arriving appends the frame in which the router receives the packet.
func (d datagram) arriving(buf []byte) []byte { return d.appendFrame(buf, routerMAC(0), gatewayMAC(0)) }

// leaving appends the frame in which the router sends the packet to a next hop.
func (d datagram) leaving(buf []byte, hop int) []byte {
	return d.appendFrame(buf, gatewayMAC(hop), routerMAC(portOf(hop)))
}

// canonical copies a frame without what a router is free to choose in a header
// that it makes for a tunnel or a tenant: the identification and the flow label.
// A bad checksum stays bad.
func canonical(buf, frame []byte) []byte {
	buf = append(slices.Grow(buf, len(frame)), frame...)
	if len(frame) < leastFrame {
		return buf
	}
	ip := buf[len(buf)-len(frame)+ethernetSize:]
	switch {
	case ip[0] == 0x45 && (ip[9] == protoIPv4 || be.Uint16(ip[22:]) == tunnelPort || be.Uint16(ip[22:]) == tenantUDPPort) && onesSum(0, ip[:20]) == 0xffff:
		clear(ip[4:6])
		clear(ip[10:12])
		be.PutUint16(ip[10:], ^onesSum(0, ip[:20]))
	case ip[0]>>4 == 6 && be.Uint16(ip[42:]) == tunnelPort:
		be.PutUint32(ip, be.Uint32(ip)&^0xfffff)
	}
	return buf
}
