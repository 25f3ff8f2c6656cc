package pipeline

import (
	"encoding/binary"

	"cairn/internal/header"
	"cairn/lpm"
	"cairn/ringbuf"
)

var (
	be = binary.BigEndian
	le = binary.LittleEndian
)

// input sorts frames by family. Ordinary packets are admitted in runs, and
// whatever ends a run gets the full inspection.
func (p *Pipeline) input(port uint8, frames []ringbuf.Desc) {
	if p.assembly {
		frames = frames[p.admitFast(port, frames):]
	}
	for len(frames) > 0 {
		n := 0
		if !p.careful {
			n = p.admitEAF(port, frames)
			n += p.admitIPv4(port, frames[n:])
			n += p.admitIPv6(port, frames[n:])
		}
		if n == 0 {
			p.inspectFrame(port, frames[0], 0)
			n = 1
		}
		frames = frames[n:]
	}
}

// suspect4 and suspect6 mark the first bytes of addresses that may be martian.
var suspect4, suspect6 = func() (v4, v6 [256]uint8) {
	v4[0], v4[127], v4[169] = 1, 1, 1
	for first := 224; first < 256; first++ {
		v4[first] = 1
	}
	v6[0], v6[0xfe], v6[0xff] = 1, 1, 1
	return v4, v6
}()

// ordinary4 and ordinary6 look at a header's length, TTL and addresses. The
// bit eafBit must be clear, since an EAF header can sum as a sound one does.
func ordinary4(ip []byte, eafBit uint8) bool {
	return be.Uint16(ip[2:]) >= header.IPv4Size && ip[8] > 1 && suspect4[ip[12]]|suspect4[ip[16]]|ip[6]&eafBit == 0
}

func ordinary6(ip []byte) bool {
	return le.Uint16(ip[4:]) != 0 && ip[7] > 1 && suspect6[ip[8]]|suspect6[ip[24]] == 0
}

// admitIPv4 takes the leading frames that are IPv4 with nothing unusual.
func (p *Pipeline) admitIPv4(port uint8, frames []ringbuf.Desc) int {
	l, mem, eafBit := &p.v4, p.mem, p.eafBit()
	tail := l.tail
	for i := range frames {
		at := uint32(frames[i].Addr)
		frame := mem.window(at)
		ip := frame[header.EthernetSize:]
		size := be.Uint16(ip[2:])
		if be.Uint32(frame[12:])>>8 != header.EtherTypeIPv4<<8|0x45 ||
			uint32(size)+header.EthernetSize > frames[i].Len || !ordinary4(ip, eafBit) || !plainHeaderValid(ip) {
			break
		}
		l.keys[tail%listSize] = header.IPv4(ip).Dst()
		l.packets[tail%listSize] = packet{at: at + header.EthernetSize, size: size, port: port}
		tail++
	}
	n := tail - l.tail
	l.tail = tail
	return int(n)
}

// plainHeaderValid verifies an IPv4 header without options. The sum does not
// depend on byte order.
func plainHeaderValid(ip []byte) bool {
	sum := uint64(le.Uint32(ip)) + uint64(le.Uint32(ip[4:])) + uint64(le.Uint32(ip[8:])) +
		uint64(le.Uint32(ip[12:])) + uint64(le.Uint32(ip[16:]))
	return sum%0xffff == 0
}

// admitIPv6 takes the leading frames that are IPv6 with nothing unusual. With
// ILA, ICMPv6 is unusual, since an error may quote a locator.
func (p *Pipeline) admitIPv6(port uint8, frames []ringbuf.Desc) int {
	l, mem, hasILA := &p.v6, p.mem, p.tables.ILA != nil
	tail := l.tail
	for i := range frames {
		at := uint32(frames[i].Addr)
		frame := mem.window(at)
		ip := frame[header.EthernetSize:]
		size := uint32(be.Uint16(ip[4:])) + header.IPv6Size
		if be.Uint32(frame[12:])>>12 != header.EtherTypeIPv6<<4|6 ||
			size+header.EthernetSize > frames[i].Len || !ordinary6(ip) || ip[6] == header.ProtoICMPv6 && hasILA {
			break
		}
		l.keys[tail%listSize] = lpm.Addr6{Hi: be.Uint64(ip[24:]), Lo: be.Uint64(ip[32:])}
		l.packets[tail%listSize] = packet{at: at + header.EthernetSize, size: uint16(size), port: port}
		tail++
	}
	n := tail - l.tail
	l.tail = tail
	return int(n)
}
