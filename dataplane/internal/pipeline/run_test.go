package pipeline_test

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"cairn/dataplane/internal/pipeline"
	"cairn/dataplane/internal/pipeline/rig"
	"cairn/internal/fib"
	"cairn/internal/ila"
)

// Runs, in Go and in assembly, must do exactly what the general code does.
func TestRunsMatchTheGeneralCode(t *testing.T) {
	t.Run("fastest", func(t *testing.T) { compareRuns(t, func(*pipeline.Pipeline) {}) })
	t.Run("portable", func(t *testing.T) { compareRuns(t, (*pipeline.Pipeline).Portable) })
}

func compareRuns(t *testing.T, prepare func(*pipeline.Pipeline)) {
	for i, o := range []rig.Overlay{
		{Outer: rig.V4}, {Outer: rig.V6, PathMTU: 1700}, {Outer: rig.V4, PlainIP: true, PathMTU: 1700}, {Outer: rig.V6, PlainIP: true},
	} {
		quick, careful := rig.New(t, o), rig.New(t, o)
		prepare(quick.Pipeline)
		careful.Pipeline.Shadow(quick.Pipeline)
		for _, r := range []*rig.Rig{quick, careful} {
			r.Domain(rig.V6.Prefix(rig.SIR), ila.Checksum(i))
			r.Route(rig.Host(rig.V6.Addr(rig.SIR, 9)), fib.Translate, rig.V6.Addr(rig.Far, 0))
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
		random := rand.New(rand.NewPCG(7, uint64(i)))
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
				if random.IntN(8*rarity) == 0 {
					frames[i][12+random.IntN(len(frames[i])-12)%30] ^= 1 << random.IntN(8)
				}
			}
			got, want := quick.SendFrames(rig.WAN, frames...), careful.SendFrames(rig.WAN, frames...)
			same := func(a, b rig.Sent) bool { return a.Port == b.Port && bytes.Equal(a.Frame, b.Frame) }
			if !slices.EqualFunc(got.Out, want.Out, same) || !slices.Equal(quick.Pipeline.Counters, careful.Pipeline.Counters) {
				t.Fatalf("%+v: runs sent %d frames and dropped %v; the general code %d and %v", o, len(got.Out), got.Drops, len(want.Out), want.Drops)
			}
			for _, r := range []*rig.Rig{quick, careful} {
				r.Wait(30 * time.Millisecond)
			}
		}
	}
}
