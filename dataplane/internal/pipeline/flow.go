package pipeline

import (
	"math/bits"

	"cairn/internal/header"
)

// flowHash is the same for all packets of a flow. Fragments are hashed without
// ports, which only the first shows. The seed differs between routers, so that
// those in a row do not all split the same flows the same way.
func (p *Pipeline) flowHash(ip header.IP) uint32 {
	var transport uint64
	t := ip.Transport()
	if p.isEAF(ip) {
		t = header.IPv4(ip).EAFTransport()
	}
	if !t.Fragmented {
		transport = uint64(t.Proto) << 32
		if hasPorts(t.Proto) && t.Shows(ip, 4) {
			transport |= uint64(le.Uint32(ip[t.Offset:]))
		}
	}
	if ip.Is6() {
		return hashFlow(hashHosts6(ip, p.seed), transport)
	}
	return hashFlow(le.Uint64(ip[12:])^p.seed, transport)
}

// flowHashes gives flowHash for a batch, without a call for plain TCP and UDP.
func (p *Pipeline) flowHashes(packets []packet) []uint32 {
	hashes := p.scratch[:len(packets)]
	for i := 0; i < len(packets); i++ {
		if i += p.hashRun(packets[i:], hashes[i:]); i < len(packets) {
			hashes[i] = p.flowHash(p.bytes(&packets[i]))
		}
	}
	return hashes
}

func (p *Pipeline) hashRun(packets []packet, hashes []uint32) int {
	if p.assembly {
		return p.hashFast(packets, hashes)
	}
	mem, seed := p.mem, p.seed
	hashes = hashes[:len(packets)]
	for i := range packets {
		switch ip, size := mem.window(packets[i].at), packets[i].size; {
		case header.IP(ip).Is6() && hasPorts(ip[6]) && size >= header.IPv6Size+4:
			hashes[i] = hashFlow(hashHosts6(ip, seed), uint64(ip[6])<<32|uint64(le.Uint32(ip[header.IPv6Size:])))
		case ip[0] == 0x45 && hasPorts(ip[9]) && size >= header.IPv4Size+4 && header.IPv4(ip).Fragment()&^header.DontFragment == 0:
			hashes[i] = hashFlow(le.Uint64(ip[12:])^seed, uint64(ip[9])<<32|uint64(le.Uint32(ip[header.IPv4Size:])))
		default:
			return i
		}
	}
	return len(packets)
}

// hashHosts6 covers both addresses and the flow label.
func hashHosts6(ip []byte, seed uint64) uint64 {
	return mix(le.Uint64(ip[8:])^seed, le.Uint64(ip[16:])^oddA) ^ mix(le.Uint64(ip[24:])^oddB, le.Uint64(ip[32:])^seed) ^
		uint64(be.Uint32(ip)<<12)
}

func hashFlow(hosts, transport uint64) uint32 { return uint32(mix(mix(hosts, transport^oddB), oddA)) }

func hasPorts(proto uint8) bool {
	return proto == header.ProtoUDP || proto == header.ProtoTCP || proto == header.ProtoSCTP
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
