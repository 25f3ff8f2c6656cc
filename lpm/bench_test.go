package lpm

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"sync"
	"testing"

	"cairn/internal/dataset"
)

const (
	nextHops   = 64
	benchAddrs = 1 << 21
	million    = 1 << 20
)

var internet = sync.OnceValues(func() ([]netip.Prefix, error) {
	prefixes, _, err := dataset.Internet()
	return prefixes, err
})

func internetFamily(tb testing.TB, bits int) []netip.Prefix {
	all, err := internet()
	must(tb, err)
	ipv4, ipv6 := dataset.Split(all)
	if bits == 32 {
		return ipv4
	}
	return ipv6
}

// dense returns the first n prefixes of a length, up to 64, in an aggregate.
func dense(aggregate string, length, n int) []netip.Prefix {
	first := netip.MustParsePrefix(aggregate).Addr()
	prefixes := make([]netip.Prefix, n)
	for i := range prefixes {
		var b [16]byte
		size := copy(b[:], first.AsSlice())
		binary.BigEndian.PutUint64(b[:], binary.BigEndian.Uint64(b[:])+uint64(i)<<(64-length))
		a, _ := netip.AddrFromSlice(b[:size])
		prefixes[i] = netip.PrefixFrom(a, length)
	}
	return prefixes
}

// scattered returns n random prefixes of a length in an aggregate.
func scattered(tb testing.TB, aggregate string, length, n int) []netip.Prefix {
	addrs, err := dataset.Addresses([]netip.Prefix{netip.MustParsePrefix(aggregate)}, n, 1)
	must(tb, err)
	return convert(addrs, func(a netip.Addr) netip.Prefix { return netip.PrefixFrom(a, length).Masked() })
}

type writer[E, V any] interface {
	Insert(E, uint32) error
	Commit() V
	Reclaim()
	Bytes() int
	Close()
}

func load[E, V any](tb testing.TB, table writer[E, V], entries []E) V {
	rng := rand.New(rand.NewPCG(1, 1))
	for _, e := range entries {
		must(tb, table.Insert(e, 1+rng.Uint32N(nextHops)))
	}
	defer table.Reclaim()
	return table.Commit()
}

// benchTable reports the time per key, per entry loaded, and per change.
func benchTable[E, K any, V view[K], W writer[E, V]](b *testing.B, newTable func() W, entries []E, keys []K) {
	table := newTable()
	defer table.Close()
	v := load(b, table, entries)
	lookups := func(size int, lookup func([]K, []uint32)) func(*testing.B) {
		return func(b *testing.B) {
			out := make([]uint32, size)
			for i := 0; i < b.N; i += size {
				lookup(keys[i%benchAddrs:][:size], out)
			}
		}
	}
	for _, size := range []int{64, 8, 4, 2, 1} {
		b.Run(fmt.Sprint("lookup-", size), lookups(size, v.LookupBatch))
	}
	b.Run("no-read-ahead-64", lookups(64, func(keys []K, out []uint32) { v.LookupBatch(slices.Clip(keys), out) }))
	b.Run("portable-64", lookups(64, func(keys []K, out []uint32) { inBatches(keys, out, v.portableBatch) }))
	b.Run("load", func(b *testing.B) {
		for b.Loop() {
			fresh := newTable()
			load(b, fresh, entries)
			b.ReportMetric(float64(fresh.Bytes())/float64(len(entries)), "B/entry")
			fresh.Close()
		}
		b.ReportMetric(float64(b.Elapsed())/float64(b.N*len(entries)), "ns/op")
	})
	for _, size := range []int{1, 1000} {
		b.Run(fmt.Sprint("change-", size), func(b *testing.B) {
			for i := range b.N {
				must(b, table.Insert(entries[rand.IntN(len(entries))], 1+rand.Uint32N(nextHops)))
				if (i+1)%size == 0 {
					table.Commit()
					table.Reclaim()
				}
			}
		})
	}
}

func benchPrefixes(b *testing.B, prefixes []netip.Prefix) {
	addrs, err := dataset.Addresses(prefixes, benchAddrs, 1)
	must(b, err)
	if prefixes[0].Addr().Is4() {
		benchTable(b, NewTable4, prefixes, convert(addrs, key4))
	} else {
		benchTable(b, NewTable6, prefixes, convert(addrs, key6))
	}
}

func BenchmarkTable4(b *testing.B) {
	b.Run("internet", func(b *testing.B) { benchPrefixes(b, internetFamily(b, 32)) })
	b.Run("dense", func(b *testing.B) { benchPrefixes(b, dense("10.0.0.0/8", 28, million)) })
}

func BenchmarkTable6(b *testing.B) {
	b.Run("internet", func(b *testing.B) { benchPrefixes(b, internetFamily(b, 128)) })
	b.Run("dense", func(b *testing.B) { benchPrefixes(b, dense("2001:db8::/32", 56, million)) })
	b.Run("sparse", func(b *testing.B) { benchPrefixes(b, scattered(b, "2001:db8::/32", 64, million)) })
}

func BenchmarkExact(b *testing.B) {
	entries, keys := make([]Key, million), make([]Key, benchAddrs)
	for i := range entries {
		entries[i] = nthKey(i)
	}
	for i := range keys {
		keys[i] = entries[rand.IntN(million)]
	}
	benchTable(b, NewExact, entries, keys)
}
