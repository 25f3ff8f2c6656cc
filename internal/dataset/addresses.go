package dataset

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
)

// Addresses draws n distinct addresses, each from inside a prefix picked at
// random, whatever its size. The same arguments give the same addresses. It
// fails if the prefixes hold fewer than n.
func Addresses(prefixes []netip.Prefix, n int, seed uint64) ([]netip.Addr, error) {
	if held := capacity(prefixes, n); held < n {
		return nil, fmt.Errorf("cannot draw %d distinct addresses from prefixes that hold %d", n, held)
	}
	rng := rand.New(rand.NewPCG(seed, 0))
	addrs := make([]netip.Addr, 0, n)
	seen := make(map[netip.Addr]struct{}, n)
	for len(addrs) < n {
		a := inside(prefixes[rng.IntN(len(prefixes))], rng)
		if seen[a] = struct{}{}; len(seen) > len(addrs) {
			addrs = append(addrs, a)
		}
	}
	return addrs, nil
}

// capacity counts the addresses in prefixes, stopping once it has enough.
func capacity(prefixes []netip.Prefix, enough int) (held int) {
	var outer netip.Prefix
	for _, p := range slices.SortedFunc(slices.Values(prefixes), netip.Prefix.Compare) {
		if held < enough && !outer.Overlaps(p) {
			outer = p
			held += 1 << min(p.Addr().BitLen()-p.Bits(), 48)
		}
	}
	return held
}

// inside returns a random address of p.
func inside(p netip.Prefix, rng *rand.Rand) netip.Addr {
	b := p.Addr().As16()
	hostBits := uint(p.Addr().BitLen() - p.Bits())
	for _, half := range [][]byte{b[8:], b[:8]} {
		mask := uint64(1)<<hostBits - 1
		binary.BigEndian.PutUint64(half, binary.BigEndian.Uint64(half)&^mask|rng.Uint64()&mask)
		hostBits -= min(hostBits, 64)
	}
	if p.Addr().Is4() {
		return netip.AddrFrom16(b).Unmap()
	}
	return netip.AddrFrom16(b)
}
