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
		if frame.Len <= header.EthernetSize {
			continue
		}
		ip := header.Cut(p.mem.slice(uint32(frame.Addr), int(frame.Len))[header.EthernetSize:])
		if ip == nil {
			continue
		}
		t := ip.Transport()
		if t.Fragmented || (t.Proto != header.ProtoTCP && t.Proto != header.ProtoUDP) {
			continue
		}
		field := header.ChecksumOffset(t.Proto)
		if t.Shows(ip, field+2) && be.Uint16(ip[t.Offset+field:]) == ip.PseudoSum(t.Proto, len(ip)-t.Offset) {
			ip.SetChecksum(t)
		}
	}
}
