package e2e

import (
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"

	"cairn/internal/lab/labtest"
)

// A model is a routing table that is too simple to be wrong.
type model map[netip.Prefix]bool

func newModel(prefixes []netip.Prefix) model {
	m := make(model, len(prefixes))
	for _, p := range prefixes {
		m[p] = true
	}
	return m
}

func (m model) lookup(addr netip.Addr) (netip.Prefix, bool) {
	for bits := addr.BitLen(); bits >= 0; bits-- {
		if p := netip.PrefixFrom(addr, bits).Masked(); m[p] {
			return p, true
		}
	}
	return netip.Prefix{}, false
}

// check compares `cairn lookup` with the model, whose routes all lead to 3.3.
func (m model) check(t *testing.T, cairn *labtest.Cairn, addrs []string) {
	t.Helper()
	for batch := range slices.Chunk(addrs, 1000) {
		for i, got := range cairn.Lookup(batch...) {
			addr, via := netip.MustParseAddr(batch[i]), ipv6.addr(3, 3)
			if addr.Is4() {
				via = ipv4.addr(3, 3)
			}
			want, routed := m.lookup(addr)
			if !routed && got.Action != "unreachable" {
				t.Fatalf("%s has no route, but lookup gives %+v", addr, got)
			}
			if routed && (got.Action != "forward" || got.Prefix != want.String() || !slices.Equal(got.Via, []string{via})) {
				t.Fatalf("%s is in %s via %s, but lookup gives %+v", addr, want, via, got)
			}
		}
	}
}

// sampleAddresses picks prefixes, and for each gives its first and last
// addresses, their neighbours outside it, and one within.
func sampleAddresses(prefixes []netip.Prefix) []string {
	labs := []netip.Prefix{netip.MustParsePrefix("198.18.0.0/15"), netip.MustParsePrefix("2001:db8::/32")}
	random := rand.New(rand.NewPCG(1, 2))
	var addrs []string
	for range 3000 {
		p := prefixes[random.IntN(len(prefixes))]
		last, within := fillHost(p, func() byte { return 1 }), fillHost(p, func() byte { return byte(random.IntN(2)) })
		for _, addr := range []netip.Addr{p.Addr().Prev(), p.Addr(), within, last, last.Next()} {
			if addr.IsGlobalUnicast() && !labs[0].Contains(addr) && !labs[1].Contains(addr) {
				addrs = append(addrs, addr.String())
			}
		}
	}
	return addrs
}

// fillHost returns the address in p whose host bits come from bit.
func fillHost(p netip.Prefix, bit func() byte) netip.Addr {
	b := p.Addr().AsSlice()
	for i := p.Bits(); i < len(b)*8; i++ {
		b[i/8] |= bit() << (7 - i%8)
	}
	addr, _ := netip.AddrFromSlice(b)
	return addr
}
