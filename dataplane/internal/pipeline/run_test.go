package pipeline_test

import (
	"bytes"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"

	"cairn/dataplane/internal/pipeline"
	"cairn/dataplane/internal/pipeline/rig"
	"cairn/internal/fib"
	"cairn/internal/ila"
	"cairn/internal/netaddr"
	"cairn/internal/rib"
	"cairn/internal/stats"
)

// Runs, in Go and in assembly, must do exactly what the general code does.
func TestRunsMatchTheGeneralCode(t *testing.T) {
	t.Run("fastest", func(t *testing.T) { compareRuns(t, func(*pipeline.Pipeline) {}) })
	t.Run("portable", func(t *testing.T) { compareRuns(t, (*pipeline.Pipeline).Portable) })
}

func compareRuns(t *testing.T, prepare func(*pipeline.Pipeline)) {
	overlays := []rig.Overlay{
		{Outer: rig.V4}, {Outer: rig.V6, PathMTU: 1700}, {Outer: rig.V4, PlainIP: true, PathMTU: 1700}, {Outer: rig.V6, PlainIP: true},
	}
	for i, o := range overlays {
		quick, careful := rig.New(t, o), rig.New(t, o)
		prepare(quick.Pipeline)
		careful.Pipeline.Shadow(quick.Pipeline)
		for _, r := range []*rig.Rig{quick, careful} {
			r.Domain(rig.V6.Prefix(rig.SIR), ila.Checksum(i))
			r.Route(netaddr.Host(rig.V6.Addr(rig.SIR, 9)), fib.Translate, rig.V6.Addr(rig.Far, 0))
			for _, f := range rig.Families {
				r.Route(f.Prefix(rig.Thin), fib.Forward, f.Addr(rig.Core, rig.Gateway), f.Addr(rig.Narrow, rig.Gateway))
			}
		}
		var seeds [][]byte
		for _, f := range rig.Families {
			for _, subnet := range []int{rig.Far, rig.Thin, rig.Core, rig.BehindA, rig.BehindB, rig.SIR, rig.Locator} {
				for _, size := range []int{48, 1240, 1500} {
					inner := f.To(subnet, 9, size).Bytes()
					outer := o.Tunnel(rig.ServerA, inner)
					outer.NoChecksum = true
					seeds = append(seeds, inner, outer.Bytes())
				}
			}
		}
		compareBatches(t, quick, careful, seeds, uint64(i))
	}
	for i, o := range overlays {
		quick, careful := rig.New(t, o), rig.New(t, o)
		prepare(quick.Pipeline)
		careful.Pipeline.Shadow(quick.Pipeline)
		for _, r := range []*rig.Rig{quick, careful} {
			spreadingServer(t, r)
		}
		compareBatches(t, quick, careful, serverSeeds(o), uint64(i))
		for _, drop := range []stats.Drop{stats.DropSpoofed, stats.DropUnknownPeer} {
			if quick.Pipeline.Counters[drop.Counter()] == 0 {
				t.Errorf("%+v: no packet was dropped as %v", o, drop)
			}
		}
	}
}

// spreadingServer is server with flows spread over source ports, and
// with a Checked Client that has AERO's port, as it must in plain IP.
func spreadingServer(t testing.TB, r *rig.Rig) {
	r.RIB.SetOverlay(rib.Overlay{Locators: []netip.Addr{r.Outer.Addr(rig.Core, rig.Router)}, UDP: !r.PlainIP, PathMTU: r.PathMTU, Spread: true})
	for _, f := range rig.Families {
		server(t, r, f)
	}
	origin := rib.Origin{IPv4: rig.V4.Prefix(rig.Thin), IPv6: rig.V6.Prefix(rig.Thin)}
	if err := r.RIB.Accept(netip.AddrPortFrom(r.Outer.Addr(rig.Core, rig.Gateway), 8060), origin); err != nil {
		t.Fatal(err)
	}
}

// serverSeeds has every sender use its own port and others, and send from its
// own prefix and others, each way through a Server.
func serverSeeds(o rig.Overlay) (seeds [][]byte) {
	for _, f := range rig.Families {
		for from, own := range []int{rig.ServerA: rig.Outside, rig.Gateway: rig.BehindB, rig.Stranger: rig.Far} {
			if own == 0 {
				continue
			}
			for _, to := range []int{rig.BehindB, rig.Outside, rig.BehindA} {
				for _, source := range []int{own, rig.Thin} {
					for _, port := range []uint16{natPort, 8060, 50000} {
						inner := f.To(to, 9, 64)
						inner.Src = f.Addr(source, 7)
						outer := o.Tunnel(from, inner.Bytes())
						outer.SrcPort = port
						seeds = append(seeds, outer.Bytes())
					}
				}
			}
		}
	}
	return seeds
}

// compareBatches sends both rigs the same batches of seeds and their mutants.
func compareBatches(t *testing.T, quick, careful *rig.Rig, seeds [][]byte, stream uint64) {
	random := rand.New(rand.NewPCG(7, stream))
	for range 1500 {
		// Few kinds and few faults in a batch make long runs.
		kinds := [][]byte{seeds[random.IntN(len(seeds))], seeds[random.IntN(len(seeds))]}
		frames, rarity := make([][]byte, 1+random.IntN(pipeline.Batch)), 1+random.IntN(30)
		for i := range frames {
			ip := kinds[random.IntN(rarity+1)/rarity]
			if random.IntN(rarity) == 0 {
				ip = mutate(random, ip)
			}
			frames[i] = rig.Frame(rig.WAN, ip)
			if random.IntN(4*rarity) == 0 {
				frames[i][12+random.IntN(len(frames[i])-12)%90] ^= 1 << random.IntN(8)
			}
		}
		got, want := quick.SendFrames(rig.WAN, frames...), careful.SendFrames(rig.WAN, frames...)
		same := func(a, b rig.Sent) bool { return a.Port == b.Port && bytes.Equal(a.Frame, b.Frame) }
		if !slices.EqualFunc(got.Out, want.Out, same) || !slices.Equal(quick.Pipeline.Counters, careful.Pipeline.Counters) {
			t.Fatalf("%+v: runs sent %d frames and dropped %v; the general code %d and %v", quick.Overlay, len(got.Out), got.Drops, len(want.Out), want.Drops)
		}
		for _, r := range []*rig.Rig{quick, careful} {
			r.Wait(30 * time.Millisecond)
		}
	}
}
