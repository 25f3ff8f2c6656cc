package lpm

import (
	"encoding/binary"
	"maps"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
)

// model is the slow, obvious prefix table.
type model map[netip.Prefix]uint32

func (m model) covering(a netip.Addr) (found []netip.Prefix) {
	for length := a.BitLen(); length >= 0; length-- {
		if p := netip.PrefixFrom(a, length).Masked(); m[p] != 0 {
			found = append(found, p)
		}
	}
	return found
}

func (m model) lookup(a netip.Addr) uint32 {
	for length := a.BitLen(); length >= 0; length-- {
		if v := m[netip.PrefixFrom(a, length).Masked()]; v != 0 {
			return v
		}
	}
	return 0
}

func (m model) answers(addrs []netip.Addr) []uint32 {
	return convert(addrs, m.lookup)
}

func (m model) sorted() []netip.Prefix { return slices.SortedFunc(maps.Keys(m), comparePrefixes) }

func comparePrefixes(a, b netip.Prefix) int {
	if c := a.Addr().Compare(b.Addr()); c != 0 {
		return c
	}
	return a.Bits() - b.Bits()
}

func convert[A, B any](in []A, f func(A) B) []B {
	out := make([]B, len(in))
	for i, a := range in {
		out[i] = f(a)
	}
	return out
}

func key4(a netip.Addr) uint32 { return binary.BigEndian.Uint32(a.AsSlice()) }

func key6(a netip.Addr) Addr6 {
	b := a.As16()
	return Addr6{binary.BigEndian.Uint64(b[:8]), binary.BigEndian.Uint64(b[8:])}
}

// A checker fails the test unless a view gives the wanted answers.
type checker func(t *testing.T, addrs []netip.Addr, want []uint32)

// subject hides the family of a table under test.
type subject struct {
	*table
	commit func() checker
}

func newSubject(t *testing.T, bits int) subject {
	if bits == 32 {
		table := NewTable4()
		t.Cleanup(table.Close)
		return subject{&table.table, func() checker {
			v := table.Commit()
			return func(t *testing.T, addrs []netip.Addr, want []uint32) {
				checkView(t, v, convert(addrs, key4), want)
			}
		}}
	}
	table := NewTable6()
	t.Cleanup(table.Close)
	return subject{&table.table, func() checker {
		v := table.Commit()
		return func(t *testing.T, addrs []netip.Addr, want []uint32) {
			checkView(t, v, convert(addrs, key6), want)
		}
	}}
}

func bothFamilies(t *testing.T, test func(t *testing.T, bits int)) {
	t.Run("IPv4", func(t *testing.T) { test(t, 32) })
	t.Run("IPv6", func(t *testing.T) { test(t, 128) })
}

type view[K any] interface {
	Lookup(K) uint32
	LookupBatch([]K, []uint32)
	portableBatch([]K, []uint32)
}

func inBatches[K any](keys []K, out []uint32, lookup func([]K, []uint32)) {
	for len(keys) > 0 {
		n := nextBatch(keys)
		lookup(keys[:n], out)
		keys, out = keys[n:], out[n:]
	}
}

// checkView tries every way to look keys up, in batches of many lengths.
func checkView[K any](t *testing.T, v view[K], keys []K, want []uint32) {
	t.Helper()
	const untouched = MaxValue + 1
	ways := map[string]func([]K, []uint32){
		"LookupBatch":   v.LookupBatch,
		"portableBatch": func(keys []K, out []uint32) { inBatches(keys, out, v.portableBatch) },
		"Lookup":        func(keys []K, out []uint32) { copy(out, convert(keys, v.Lookup)) },
	}
	for name, lookup := range ways {
		got := slices.Repeat([]uint32{untouched}, len(keys)+1)
		for from, size := 0, len(keys)%150; from < len(keys); from, size = from+size, (size+37)%150 {
			to := min(from+size, len(keys))
			lookup(keys[from:to], got[from:])
			if got[to] != untouched {
				t.Fatalf("%s wrote past its %d answers", name, to-from)
			}
		}
		for i, k := range keys {
			if got[i] != want[i] {
				t.Fatalf("%s(%x) = %d, want %d", name, any(k), got[i], want[i])
			}
		}
	}
}

// A generator draws addresses near earlier ones, so that prefixes nest, fork
// and crowd at every depth.
type generator struct {
	*rand.Rand
	bits   int
	recent []netip.Addr
}

func newGenerator(seed uint64, bits int) *generator {
	g := &generator{Rand: rand.New(rand.NewPCG(seed, 1)), bits: bits}
	first, _ := netip.AddrFromSlice(slices.Repeat([]byte{byte(seed * 0x55)}, bits/8))
	g.recent = append(g.recent, first)
	return g
}

func (g *generator) near(a netip.Addr) netip.Addr {
	b := a.AsSlice()
	if i := g.IntN(len(b)); g.IntN(2) == 0 {
		b[i] ^= 1 << g.IntN(8)
	} else {
		b[i] = byte(g.Uint32())
	}
	a, _ = netip.AddrFromSlice(b)
	return a
}

func (g *generator) prefix() netip.Prefix {
	a := g.near(g.recent[g.IntN(1+g.IntN(len(g.recent)))])
	g.recent = append(g.recent, a)
	length := g.IntN(g.bits + 1)
	switch g.IntN(3) {
	case 0:
		length = (length + 7) &^ 7
	case 1:
		length = g.bits - length/16
	}
	if length < 10 && g.IntN(8) != 0 { // these are slow to compile
		length += 10
	}
	return netip.PrefixFrom(a, length).Masked()
}

// probes returns the edges of each prefix from both sides, and a near miss.
func (g *generator) probes(prefixes []netip.Prefix) (addrs []netip.Addr) {
	for _, p := range prefixes {
		b := p.Addr().AsSlice()
		for i := p.Bits(); i < g.bits; i++ {
			b[i/8] |= 0x80 >> (i % 8)
		}
		last, _ := netip.AddrFromSlice(b)
		addrs = append(addrs, p.Addr(), p.Addr().Prev(), last, last.Next(), g.near(p.Addr()))
	}
	return slices.DeleteFunc(addrs, func(a netip.Addr) bool { return !a.IsValid() })
}

func must(tb testing.TB, err error) {
	if err != nil {
		tb.Helper()
		tb.Fatal(err)
	}
}
