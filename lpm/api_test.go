package lpm

import (
	"errors"
	"maps"
	"net/netip"
	"testing"
)

func TestBadInputChangesNothing(t *testing.T) {
	t4, t6, exact := NewTable4(), NewTable6(), newExact(t)
	defer t4.Close()
	defer t6.Close()
	v4, v6, ve := t4.Commit(), t6.Commit(), exact.Commit()
	p4, p6 := netip.MustParsePrefix("192.0.2.0/24"), netip.MustParsePrefix("::ffff:192.0.2.0/120")
	for name, err := range map[string]error{
		"IPv6 in IPv4":    t4.Insert(p6, 1),
		"IPv4 in IPv6":    t6.Insert(p4, 1),
		"zero prefix":     t6.Insert(netip.Prefix{}, 1),
		"value 0":         t4.Insert(p4, 0),
		"big value":       t6.Insert(p6, MaxValue+1),
		"exact value 0":   exact.Insert(Key{}, 0),
		"exact big value": exact.Insert(Key{}, MaxValue+1),
	} {
		if err == nil {
			t.Errorf("%s was accepted", name)
		}
	}
	if t4.Delete(p4) || t4.Delete(p6) || exact.Delete(Key{}) {
		t.Error("deleted from an empty table")
	}
	if t4.Commit() != v4 || t6.Commit() != v6 || exact.Commit() != ve {
		t.Error("a commit without changes made a new view")
	}
}

func TestFullTableRefusesOnlyNewEntries(t *testing.T) {
	s, exact := newSubject(t, 32), newExact(t)
	old, added := netip.MustParsePrefix("192.0.2.0/24"), netip.MustParsePrefix("192.0.2.0/25")
	must(t, errors.Join(s.Insert(old, 1), exact.Insert(Key{}, 1)))
	s.trie.inUse, exact.store.inUse = arenaWords, arenaWords
	must(t, errors.Join(s.Insert(old, 2), exact.Insert(Key{}, 2)))
	if !errors.Is(s.Insert(added, 1), errFull) || !errors.Is(exact.Insert(Key{ID: 1}, 1), errFull) {
		t.Error("a full table took a new entry")
	}
}

func TestOtherFamilyMatchesNothing(t *testing.T) {
	s, p6 := newSubject(t, 32), netip.MustParsePrefix("::/0")
	must(t, s.Insert(netip.MustParsePrefix("0.0.0.0/0"), 1))
	if _, ok := s.Get(p6); ok || len(maps.Collect(s.From(p6)))+len(maps.Collect(s.Covering(p6.Addr()))) > 0 {
		t.Error("an IPv6 prefix found an IPv4 one")
	}
}

func TestHostBitsAreIgnored(t *testing.T) {
	s := newSubject(t, 32)
	must(t, s.Insert(netip.MustParsePrefix("192.0.2.77/24"), 7))
	if v, _ := s.Get(netip.MustParsePrefix("192.0.2.1/24")); v != 7 {
		t.Errorf("got %d, want 7", v)
	}
}

func TestReadersDoNotAllocate(t *testing.T) {
	t4, t6 := NewTable4(), NewTable6()
	defer t4.Close()
	defer t6.Close()
	v4 := load(t, t4, dense("0.0.0.0/8", 32, 100))
	v6 := load(t, t6, dense("::/32", 64, 100))
	exact := load(t, newExact(t), []Key{{}})
	reader := NewSwap(v4).Reader()
	allocs := testing.AllocsPerRun(10, func() {
		var (
			addrs4, out [100]uint32
			addrs6      [100]Addr6
			keys        [100]Key
		)
		for _, n := range []int{0, 1, 8, 100} {
			reader.Enter().LookupBatch(addrs4[:n], out[:])
			v6.LookupBatch(addrs6[:n], out[:])
			exact.LookupBatch(keys[:n], out[:])
			reader.Leave()
		}
		v4.portableBatch(addrs4[:batchSize], out[:])
		v6.portableBatch(addrs6[:batchSize], out[:])
		exact.portableBatch(keys[:batchSize], out[:])
	})
	if allocs != 0 {
		t.Errorf("lookups allocate %v times", allocs)
	}
}
