package lpm

import (
	"net/netip"
	"slices"
	"testing"
	"unsafe"

	"golang.org/x/sys/unix"

	"cairn/internal/dataset"
)

func TestInternetTable(t *testing.T) {
	bothFamilies(t, func(t *testing.T, bits int) {
		t.Parallel()
		prefixes, g := internetFamily(t, bits), newGenerator(1, bits)
		s, m := newSubject(t, bits), make(model, len(prefixes))
		for _, p := range prefixes {
			m[p] = 1 + g.Uint32N(nextHops)
			must(t, s.Insert(p, m[p]))
		}
		sample := make([]netip.Prefix, 200_000/bits)
		for i := range sample {
			sample[i] = prefixes[g.IntN(len(prefixes))]
		}
		addrs, err := dataset.Addresses(sample, 4*len(sample), 1)
		must(t, err)
		addrs = append(addrs, g.probes(sample)...)
		s.commit()(t, addrs, m.answers(addrs))
		s.Reclaim()

		for _, p := range sample[:len(sample)/2] {
			s.Delete(p)
			delete(m, p)
		}
		s.commit()(t, addrs, m.answers(addrs))
		if s.Len() != len(m) || s.Bytes() > 200*len(m) {
			t.Errorf("%d prefixes in %d bytes, want %d in less", s.Len(), s.Bytes(), len(m))
		}
	})
}

// Scattered /48s would take a KiB each as arrays, so they outgrow arrayBudget.
func TestScatteredPrefixesStaySmall(t *testing.T) {
	for length, allowance := range map[int]int{48: 4 * arrayBudget, 56: 0, 128: 0} {
		prefixes := scattered(t, "2001:db8::/32", length, 20_000)
		if allowance > 0 {
			prefixes = scattered(t, "3fff::/20", length, 60_000)
		}
		s, m := newSubject(t, 128), model{}
		for i, p := range prefixes {
			m[p] = uint32(1 + i%nextHops)
			must(t, s.Insert(p, m[p]))
		}
		addrs := newGenerator(1, 128).probes(slices.Concat(prefixes[:200], m.sorted()[len(m)-200:]))
		s.commit()(t, addrs, m.answers(addrs))
		if each := (s.Bytes() - allowance) / len(m); each > 400 {
			t.Errorf("a /%d takes %d bytes", length, each)
		}
	}
}

func TestCommitCopiesOnlyWhatChanged(t *testing.T) {
	table := NewTable6()
	defer table.Close()
	load(t, table, append(dense("2001:db8::/32", 56, 1<<16), netip.MustParsePrefix("2001:db8::/36")))
	for _, p := range []string{"::/0", "2001:db8::/32", "2001:db8:0:100::/56", "2001:db8::1/128", "2001:db9::/32"} {
		must(t, table.Insert(netip.MustParsePrefix(p), MaxValue))
		table.Commit()
		if n := len(table.trie.retired); n > 8 {
			t.Errorf("inserting %s replaced %d nodes", p, n)
		}
		table.Reclaim()
	}
}

func resident(t *testing.T, a *arena) (bytes int) {
	pages := make([]byte, len(a.vacant)*chunkBytes/unix.Getpagesize())
	_, _, errno := unix.Syscall(unix.SYS_MINCORE, uintptr(unsafe.Pointer(a.mem)),
		uintptr(len(a.vacant)*chunkBytes), uintptr(unsafe.Pointer(&pages[0])))
	if errno != 0 {
		t.Fatal(errno)
	}
	for _, page := range pages {
		bytes += int(page&1) * unix.Getpagesize()
	}
	return bytes
}

func TestMemoryReturnsAfterDeletes(t *testing.T) {
	const n = 400_000
	table := newExact(t)
	if got := resident(t, table.store.arena); got > 4*slabWords {
		t.Errorf("an empty table has %d bytes resident", got)
	}
	for i := range n {
		must(t, table.Insert(nthKey(i), 1))
	}
	table.Commit()
	table.Reclaim()
	if each := table.Bytes() / n; each > 50 || resident(t, table.store.arena) < 16*n {
		t.Errorf("a key takes %d bytes, and all have %d resident", each, resident(t, table.store.arena))
	}
	for i := range n {
		table.Delete(nthKey(i))
	}
	table.Commit()
	table.Reclaim()
	if got := resident(t, table.store.arena); table.Bytes() > 2048 || got > 3*chunkBytes {
		t.Errorf("an emptied table uses %d bytes and has %d resident", table.Bytes(), got)
	}
}
