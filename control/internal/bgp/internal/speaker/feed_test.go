package speaker

import (
	"bytes"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"net/netip"
	"strings"
	"testing"

	"cairn/control/internal/bgp/internal/wire"
	"cairn/internal/config"
)

func viaNeighbor(n netip.Addr) *wire.PathSet {
	return &wire.PathSet{Kind: config.KindTransit, Paths: []wire.Path{{Neighbor: n, NextHop: n}}}
}

func address(i int) netip.Addr { return netip.AddrFrom4([4]byte{198, 18, byte(i >> 8), byte(i)}) }

// nthPrefix is of each family in turn, and in IPv6 both short and long.
func nthPrefix(i int) netip.Prefix {
	if i%2 == 0 {
		return netip.PrefixFrom(address(i), 32)
	}
	return netip.PrefixFrom(netip.AddrFrom16([16]byte{0x20, 1, 0xd, 0xb8, byte(i >> 8), byte(i), 15: 1}), []int{48, 49, 128}[i%3]).Masked()
}

func TestFeedFollowsModel(t *testing.T) {
	const prefixes = 2 * wire.MaxBatch
	random := rand.New(rand.NewPCG(1, 2))
	f := newFeed()
	f.head, f.sets.lastID = math.MaxUint32-1000, math.MaxUint32-1000 // so that they wrap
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
		prefix, neighbor := nthPrefix(random.IntN(prefixes)), address(random.IntN(3000))
		switch random.IntN(4) {
		case 0:
			f.withdraw(prefix, ofRoutes)
			delete(model, prefix)
		case 1:
			f.withdraw(prefix, ofMappings) // of the other table, so it changes nothing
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

	for k := range f.routes.all() {
		if !model[k.prefix()].IsValid() {
			t.Fatalf("the feed lists %v", k.prefix())
		}
	}
	counts := map[netip.Addr]uint64{}
	for prefix, neighbor := range model {
		counts[neighbor]++
		f.announce(prefix, viaNeighbor(neighbor))
	}
	if len(f.queue) != 0 {
		t.Errorf("%d entries queued with nothing new", len(f.queue))
	}
	if !maps.Equal(f.countByNeighbor(), counts) || f.routes.len() != len(model) || len(f.sets.byID) != len(counts) || len(f.sets.nextHops) != len(counts) {
		t.Error("withdrawn routes or unused sets are still held")
	}
}

// Each mapping has a set of its own, and a full batch of these would be corrupt.
func TestLargeSetsFitInFrames(t *testing.T) {
	f, padding := newFeed(), strings.Repeat("x", maxAttribute)
	const mappings = 3 * wire.MaxSetBytes / maxAttribute
	for i := range mappings {
		f.announce(netip.PrefixFrom(address(i), 32), &wire.PathSet{Kind: config.KindMapper, Paths: []wire.Path{{Attribute: fmt.Sprint(i, padding)}}})
	}
	batch, _ := f.take(nil)
	if got, _, err := wire.NewReader(bytes.NewReader(wire.AppendFrame(nil, batch, false))).Read(); err != nil || len(got)+len(f.queue) != mappings {
		t.Errorf("read %d updates, with %d to come: %v", len(got), len(f.queue), err)
	}
}
