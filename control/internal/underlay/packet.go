package underlay

import "cairn/internal/header"

const outerTTL = 64

// Packet returns what Send would have Linux send. The datagram needs its source.
func (t *Tunnel) Packet(d Datagram) header.IP {
	if !t.udp {
		return d.packet(header.ProtoIPv6, 0)
	}
	ip := d.packet(header.ProtoUDP, header.UDPSize)
	udp := header.UDP(ip[header.Size(d.Local):])
	udp.Put(header.AEROPort, d.Remote.Port(), len(udp))
	ip.SetChecksum(ip.Transport())
	return ip
}

// Packet returns what Send would have Linux send. The datagram needs its source.
func (*ICMP) Packet(d Datagram) header.IP {
	proto := uint8(header.ProtoICMP)
	if d.Local.Is6() {
		proto = header.ProtoICMPv6
	}
	ip := d.packet(proto, 0)
	ip.SetChecksum(ip.Transport())
	return ip
}

// packet leaves room between the IP header and the payload.
func (d Datagram) packet(proto uint8, room int) header.IP {
	ip := header.IP(append(make([]byte, header.Size(d.Local)+room), d.Payload...))
	ip.Put(header.Fields{Src: d.Local, Dst: d.Remote.Addr(), Proto: proto, TTL: outerTTL, Fragment: header.DontFragment})
	return ip
}
