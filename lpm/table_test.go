package lpm

import (
	"iter"
	"net/netip"
	"slices"
	"testing"
)

func TestRandomChangesMatchModel(t *testing.T) {
	bothFamilies(t, func(t *testing.T, bits int) {
		for seed := range uint64(32) {
			randomChanges(t, newGenerator(seed, bits), []uint32{2, 255, 70_000, MaxValue}[seed/4%4], 4<<(seed%7))
		}
	})
}

func randomChanges(t *testing.T, g *generator, values uint32, size int) {
	s, m := newSubject(t, g.bits), model{}
	pool := make([]netip.Prefix, size)
	for i := range pool {
		pool[i] = g.prefix()
	}
	addrs := g.probes(pool)
	before, wantBefore := s.commit(), m.answers(addrs)
	for round := range 24 {
		for range 1 + g.IntN(1+g.IntN(size)) {
			p := pool[g.IntN(size)]
			if growing := round/6%2 == 0; (g.IntN(5) > 0) == growing {
				m[p] = 1 + g.Uint32N(values)>>(8*g.IntN(3))
				must(t, s.Insert(p, m[p]))
				continue
			}
			if got := s.Delete(p); got != (m[p] != 0) {
				t.Fatalf("Delete(%v) = %v", p, got)
			}
			delete(m, p)
		}
		checkWriterSide(t, s, m, pool[g.IntN(size)])
		now, want := s.commit(), m.answers(addrs)
		now(t, addrs, want)
		before(t, addrs, wantBefore)
		if g.IntN(4) > 0 { // otherwise the old view must outlive another commit
			s.Reclaim()
			before, wantBefore = now, want
		}
	}
	for p := range m {
		s.Delete(p)
	}
	s.commit()
	s.Reclaim()
	if left := s.rib.inUse + s.trie.inUse; left != 0 {
		t.Fatalf("an emptied table holds %d words", left)
	}
}

func checkWriterSide(t *testing.T, s subject, m model, p netip.Prefix) {
	t.Helper()
	if v, ok := s.Get(p); v != m[p] || ok != (v != 0) || s.Len() != len(m) {
		t.Fatalf("Get(%v) = %d, %v and Len = %d; want %d and %d", p, v, ok, s.Len(), m[p], len(m))
	}
	check := func(name string, seq iter.Seq2[netip.Prefix, uint32], want []netip.Prefix) {
		var got []netip.Prefix
		for q, v := range seq {
			if got = append(got, q); v != m[q] {
				t.Fatalf("%s gave %v the value %d, want %d", name, q, v, m[q])
			}
		}
		if !slices.Equal(got, want) {
			t.Fatalf("%s at %v = %v, want %v", name, p, got, want)
		}
		for range seq {
			break // an iterator that goes on panics
		}
	}
	all := m.sorted()
	first, _ := slices.BinarySearchFunc(all, p, comparePrefixes)
	check("From the start", s.From(netip.Prefix{}), all)
	check("From", s.From(p), all[first:])
	check("Covering", s.Covering(p.Addr()), m.covering(p.Addr()))
}
