package pipeline

import (
	"math/bits"

	"cairn/internal/header"
)

// flowHash is the same for all packets of a flow. Fragments are hashed without
// ports, which only the first shows. The seed differs between routers, so that
// those in a row do not all split the same flows the same way.
func (p *Pipeline) flowHash(ip header.IP) uint32 {
	var src, dst, rest uint64
	if ip.Is6() {
		src = mix(le.Uint64(ip[8:])^p.seed, le.Uint64(ip[16:])^oddA)
		dst = mix(le.Uint64(ip[24:])^p.seed, le.Uint64(ip[32:])^oddB)
		rest = uint64(header.IPv6(ip).FlowLabel()) << 40
	} else {
		src, dst = le.Uint64(ip[12:]), oddB
	}
	if t := ip.Transport(); !t.Fragmented {
		rest |= uint64(t.Proto) << 32
		if hasPorts(t.Proto) && t.Shows(ip, 4) {
			rest |= uint64(le.Uint32(ip[t.Offset:]))
		}
	}
	return uint32(mix(mix(src^p.seed, dst^rest), oddA))
}

func hasPorts(proto uint8) bool {
	return proto == header.ProtoTCP || proto == header.ProtoUDP || proto == header.ProtoSCTP
}

// Odd constants with no pattern: the fractions of the golden ratio and of √3.
const (
	oddA = 0x9e3779b97f4a7c15
	oddB = 0xbb67ae8584caa73b
)

func mix(a, b uint64) uint64 {
	hi, lo := bits.Mul64(a, b)
	return hi ^ lo
}
