package speaker

import (
	"maps"
	"math/rand/v2"
	"net/netip"
	"testing"

	"cairn/control/internal/bgp/internal/wire"
	"cairn/internal/config"
)

func viaNeighbor(n netip.Addr) *wire.PathSet {
	return &wire.PathSet{Kind: config.KindTransit, Paths: []wire.Path{{Neighbor: n, NextHop: n}}}
}

func address(i int) netip.Addr { return netip.AddrFrom4([4]byte{198, 18, byte(i >> 8), byte(i)}) }

func TestFeedFollowsModel(t *testing.T) {
	const prefixes = 2 * wire.MaxBatch
	random := rand.New(rand.NewPCG(1, 2))
	f := newFeed()
	model, parent := map[netip.Prefix]netip.Addr{}, map[netip.Prefix]netip.Addr{}
	take := func() bool {
		batch, synced := f.take(nil)
		for _, u := range batch {
			if delete(parent, u.Prefix); u.Set != nil {
				parent[u.Prefix] = u.Set.Paths[0].NextHop
			}
		}
		return synced
	}
	for step := range 100_000 {
		prefix, neighbor := netip.PrefixFrom(address(random.IntN(prefixes)), 32), address(random.IntN(3000))
		switch random.IntN(4) {
		case 0:
			f.withdraw(prefix, false)
			delete(model, prefix)
		case 1:
			f.withdraw(prefix, true) // of the other table, so it changes nothing
		default:
			f.announce(prefix, viaNeighbor(neighbor))
			model[prefix] = neighbor
		}
		if len(f.queue) > prefixes {
			t.Fatal("a prefix is queued twice")
		}
		if step%30_000 == 0 && take() {
			t.Fatal("Synced came unasked")
		}
	}
	f.markSynced()
	f.markSynced()
	for synced := false; !synced; {
		synced = take()
	}
	if !maps.Equal(parent, model) {
		t.Error("at Synced, the parent's table differs from the model")
	}

	counts := map[netip.Addr]uint64{}
	for prefix, neighbor := range model {
		counts[neighbor]++
		f.announce(prefix, viaNeighbor(neighbor))
	}
	if len(f.queue) != 0 {
		t.Errorf("%d entries queued with nothing new", len(f.queue))
	}
	if !maps.Equal(f.countByNeighbor(), counts) || len(f.routes) != len(model) || len(f.byID) != len(f.sets) {
		t.Error("withdrawn routes or unused sets are still held")
	}
}
