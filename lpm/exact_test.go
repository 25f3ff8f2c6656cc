package lpm

import (
	"math/rand/v2"
	"testing"
)

func newExact(tb testing.TB) *Exact {
	table := NewExact()
	tb.Cleanup(table.Close)
	return table
}

// nthKey counts from the zero Key, through keys that differ in one field only.
func nthKey(i int) Key { return Key{ID: uint64(i/6) << (i % 2 * 32), Space: uint32(i % 6 / 2)} }

func TestExactMatchesModel(t *testing.T) {
	for seed, size := range []int{3, 50, 200, 1000, 8000} {
		rng := rand.New(rand.NewPCG(uint64(seed), 2))
		table, m := newExact(t), map[Key]uint32{}
		keys := make([]Key, size)
		for i := range keys {
			keys[i] = nthKey(i)
		}
		before, wantBefore := table.Commit(), make([]uint32, size)
		for round := range 60 {
			for range 1 + rng.IntN(1+rng.IntN(2*size)) {
				k := keys[rng.IntN(size)]
				if v, ok := table.Get(k); v != m[k] || ok != (v != 0) || table.Len() != len(m) {
					t.Fatalf("Get(%v) = %d, %v and Len = %d; want %d and %d", k, v, ok, table.Len(), m[k], len(m))
				}
				if growing := round/10%2 == 0; (rng.IntN(30) > 0) == growing {
					m[k] = 1 + rng.Uint32N(MaxValue)
					must(t, table.Insert(k, m[k]))
					continue
				}
				if got := table.Delete(k); got != (m[k] != 0) {
					t.Fatalf("Delete(%v) = %v", k, got)
				}
				delete(m, k)
			}
			now, want := table.Commit(), convert(keys, func(k Key) uint32 { return m[k] })
			checkView(t, now, keys, want)
			checkView(t, before, keys, wantBefore)
			if rng.IntN(4) > 0 {
				table.Reclaim()
				before, wantBefore = now, want
			}
		}
	}
}

func TestScanSurvivesSplitsAndMerges(t *testing.T) {
	const lasting, passing = 500, 5000
	table := newExact(t)
	for i := range uint64(lasting) {
		must(t, table.Insert(Key{ID: i}, uint32(i+1)))
	}
	visits := map[Key]int{}
	for call, cursor := 0, uint64(0); call == 0 || cursor != 0; call++ {
		cursor = table.Scan(cursor, func(k Key, v uint32) {
			if visits[k]++; visits[k] > 1 || v != uint32(k.ID+1) {
				t.Fatalf("visit %d of %v has value %d", visits[k], k, v)
			}
		})
		for i := range uint64(passing) {
			if call%2 == 0 {
				must(t, table.Insert(Key{i, 1}, uint32(i+1)))
			} else {
				table.Delete(Key{i, 1})
			}
		}
	}
	for i := range uint64(lasting) {
		if visits[Key{ID: i}] != 1 {
			t.Fatalf("key %d was not visited", i)
		}
	}
}
