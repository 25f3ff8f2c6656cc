package rib

import (
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"cairn/internal/dataset"
	"cairn/internal/fib"
	"cairn/internal/netaddr"
)

const many = 3 * tidyChunk

func TestOneChangeRewritesFewActions(t *testing.T) {
	f := newRouter(t)
	for i := range many {
		f.must(f.Set(netaddr.Host(nth(i)), via(SourceBGP, gatewayA)))
		f.must(f.Set(netaddr.Host(nth(many+i)), tunnel(gatewayB, gatewayC)))
	}
	f.finish()
	cheap := func(name string, change func()) {
		before := *f.Tables().Load()
		before.Actions = slices.Clone(before.Actions)
		change()
		f.must(f.Commit())
		after := f.Tables().Load()
		if len(after.Actions) > 12 || slices.Equal(after.Actions, before.Actions) || after.IPv4 != before.IPv4 || f.Untidy() {
			t.Errorf("%s: want a change to a handful of actions and to no prefix; there are %d actions", name, len(after.Actions))
		}
	}
	cheap("new MAC address", func() { f.must(f.SetNeighbor(1, ip(gatewayA), mac(0xee), false)) })
	if got := f.Lookup(nth(many - 1)).Actions[0].MACs; [6]byte(got[:]) != mac(0xee) {
		t.Errorf("MAC addresses %x", got)
	}
	cheap("dead Server", func() { f.RemoveNeighbor(2, ip(gatewayC)) })
	f.expect(nth(many).String(), gatewayB)
}

func TestExpiryWhileChangesArrive(t *testing.T) {
	f := newRouter(t)
	f.secondLink(false)
	old, fresh := via(SourceBGP, gatewayC), via(SourceBGP, gatewayB)
	fresh.Epoch = 1
	for i := range many {
		f.must(f.Set(netaddr.Host(nth(i)), old))
	}
	f.set("2001:db8:5::1/128", routeOf(SourceBGP, fib.Translate, "2001:db8:a::"))
	f.finish()
	f.Expire(SourceBGP, 1)
	f.must(f.Tidy())
	f.must(f.Tidy())
	if left := f.Count().Parked; left < tidyChunk || left >= many {
		t.Fatalf("%d prefixes are parked, want the walk to be part of the way through", left)
	}
	// Both of these move parked prefixes to the table that the walk has left.
	for i := 0; i < many; i += 3 {
		f.must(f.Set(netaddr.Host(nth(i)), fresh))
		f.must(f.Set(netaddr.Host(nth(i+1)), via(SourceKernel, gatewayA)))
	}
	f.finish()
	f.secondLink(true)
	for i := range many {
		f.expect(nth(i).String(), []string{gatewayB, gatewayA, "no-route"}[i%3])
		if others := f.Lookup(nth(i)).Others; len(others) > 0 {
			t.Fatalf("%s still has %+v", nth(i), others[0])
		}
	}
	if c := f.Count(); c.ILA != 0 || c.Parked != 0 {
		t.Errorf("counts %+v", c)
	}
}

// Each batch gives every prefix a new decision and a new group, in reused memory.
func TestReadersSeeWholeBatches(t *testing.T) {
	const prefixes, batches = 32, 100
	f := newRouter(t)
	batch := func(n int) {
		for i := range prefixes {
			route := via(SourceBGP, slices.Repeat([]string{gatewayA}, 1+n%3)...)
			route.Epoch = uint32(i)
			f.must(f.Set(netaddr.Host(nth(i)), route))
		}
		f.must(f.SetNeighbor(1, ip(gatewayA), mac(byte(n)), false))
		f.must(f.Commit())
	}
	batch(0)
	var stop atomic.Bool
	var started, readers sync.WaitGroup
	defer readers.Wait()
	defer stop.Store(true)
	for range 2 {
		started.Add(1)
		readers.Go(func() {
			reader := f.Tables().Reader()
			defer reader.Close()
			for started.Done(); !stop.Load(); runtime.Gosched() {
				tables := reader.Enter()
				n := tables.Actions[tables.Lookup(ip(gatewayA))].MACs[5]
				for i := range prefixes {
					members := tables.Members(tables.Lookup(nth(i)))
					if len(members) != 1+int(n%3) || members[len(members)-1].MACs[5] != n {
						t.Errorf("batch %d has %+v", n, members)
						return
					}
				}
				reader.Leave()
			}
		})
	}
	started.Wait()
	for n := range batches {
		batch(n)
	}
}

// BenchmarkLoadInternet loads the full table in batches, with next hops that
// change from one prefix to the next.
func BenchmarkLoadInternet(b *testing.B) {
	const batch = 4096
	prefixes, _, err := dataset.Internet()
	if err != nil {
		b.Fatal(err)
	}
	routes := []Route{
		via(SourceBGP, gatewayA), via(SourceBGP, gatewayB, gatewayC),
		via(SourceBGP, "198.18.0.1"), via(SourceBGP, "2001:db8:1::1"),
	}
	b.ReportAllocs()
	for b.Loop() {
		f := newRouter(b)
		f.set("198.18.0.0/24", via(SourceKernel, gatewayA))
		f.set("2001:db8:1::/64", Route{Source: SourceConnected, Kind: fib.Forward, Hops: []Hop{{Link: 1}}})
		for i, prefix := range prefixes {
			f.must(f.Set(prefix, routes[i%len(routes)]))
			if i%batch == 0 {
				f.must(f.Commit())
			}
		}
		f.finish()
	}
	b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*len(prefixes)), "ns/route")
}
