package pipeline_test

import (
	"math/rand/v2"
	"slices"

	"cairn/internal/header"
)

// mutate returns a packet with a few of its first bytes changed, or cut short.
func mutate(random *rand.Rand, seed []byte) []byte {
	b := slices.Clone(seed)
	telling := []byte{0, 1, 4, 6, 8, 17, 41, 43, 44, 58, 60, 0x20, 0x46, 0x4f, 0xff, byte(random.Uint32())}
	for range random.IntN(4) {
		b[random.IntN(min(len(b), 12<<random.IntN(4)))] = telling[random.IntN(len(telling))]
	}
	if random.IntN(8) == 0 && len(b) > 40 {
		b = b[:40+random.IntN(min(len(b)-40, 64))]
		if header.IP(b).Is6() {
			header.IPv6(b).SetPayloadLength(len(b) - 40)
		} else {
			header.IPv4(b).SetTotalLength(len(b))
		}
	}
	if ip := header.Cut(b); ip != nil && !ip.Is6() {
		header.IPv4(ip).Seal() // or few would get past the first check
	}
	return b
}
