package pipeline

import (
	"cairn/internal/header"
	"cairn/ringbuf"
)

// finishChecksums does the work that a virtual device's sender left to
// hardware. Such a sender puts the pseudo-header's sum in the checksum field;
// if a finished checksum happens to equal that, summing again changes nothing.
func (p *Pipeline) finishChecksums(frames []ringbuf.Desc) {
	for _, frame := range frames {
		if frame.Len > header.EthernetSize {
			finishChecksum(p.mem.slice(uint32(frame.Addr), int(frame.Len))[header.EthernetSize:])
		}
	}
}

// finishChecksum looks inside tunnels too: there Linux leaves the inner
// checksum unfinished, and computes the outer one as if it were not.
func finishChecksum(b []byte) {
	for ip := header.Cut(b); ip != nil; ip = header.Cut(b) {
		t := ip.Transport()
		field := header.ChecksumOffset(t.Proto)
		switch {
		case t.Fragmented:
			return
		case (t.Proto == header.ProtoTCP || t.Proto == header.ProtoUDP) && t.Shows(ip, field+2) &&
			be.Uint16(ip[t.Offset+field:]) == ip.PseudoSum(t.Proto, len(ip)-t.Offset):
			ip.SetChecksum(t)
			return
		case t.Proto == header.ProtoIPv4 || t.Proto == header.ProtoIPv6:
			b = ip[t.Offset:]
		case t.Proto == header.ProtoUDP && t.Shows(ip, header.UDPSize) && !notForTunnelPort(ip, t):
			b = ip[t.Offset+header.UDPSize:]
		default:
			return
		}
	}
}
