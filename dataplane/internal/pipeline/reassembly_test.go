package pipeline_test

import (
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"
	"time"

	"cairn/dataplane/internal/pipeline/rig"
	"cairn/internal/stats"
)

func eachDatagram(t *testing.T, test func(t *testing.T, r *rig.Rig, outer, inner rig.Packet)) {
	eachFamily(t, func(t *testing.T, r *rig.Rig, f rig.Family) {
		inner := f.To(rig.Far, 9, 1500)
		inner.Class = 2
		outer := r.Tunnel(rig.ServerA, inner.Bytes())
		outer.NoChecksum, outer.Class = false, 2
		test(t, r, outer, inner)
	})
}

func TestReassemblyInAnyOrder(t *testing.T) {
	eachTunnel(t, 0, func(_ *testing.T, r *rig.Rig, f rig.Family) {
		random, p := rand.New(rand.NewPCG(3, 4)), f.To(rig.Far, 9, 1500)
		for range 20 {
			pieces := r.Tunnel(rig.ServerA, p.Bytes()).Split(96 + 8*random.IntN(150))
			random.Shuffle(len(pieces), reflect.Swapper(pieces))
			r.Send(rig.Core, pieces[1:]...).Dropped().Count(0)
			r.Send(rig.Core, pieces[0]).Dropped().Sends(rig.Core, rig.Gateway, p.Hop())
		}
	})
}

func TestConflictingFragments(t *testing.T) {
	eachDatagram(t, func(t *testing.T, r *rig.Rig, outer, inner rig.Packet) {
		const bad = stats.DropBadFragment
		first, last := outer.Piece(0, 800), outer.Piece(800, 1600)
		r.Send(rig.Core, first, first, last).Dropped(bad).Sends(rig.Core, rig.Gateway, inner.Hop())
		r.Send(rig.Core, outer.Piece(0, 801)).Dropped(bad)
		r.Send(rig.Core, outer.Piece(8, 8)).Dropped(bad)

		early, beyond := outer.Piece(8, 16), outer.Piece(8, 16)
		early.More, beyond.Offset = false, 1600
		for _, pair := range [][]rig.Packet{{first, outer.Piece(792, 1600)}, {last, early}, {last, beyond}, {beyond, last}} {
			r.Send(rig.Core, pair...).Dropped(bad, bad).Count(0)
		}
		r.Send(rig.Core, outer.Split(8)[:17]...).Dropped(slices.Repeat([]stats.Drop{stats.DropReassemblyFull}, 17)...)
		if r.Held() != 0 {
			t.Errorf("%d fragments are still held", r.Held())
		}
	})
}

func TestFragmentsKeepCongestionMarks(t *testing.T) {
	eachDatagram(t, func(_ *testing.T, r *rig.Rig, outer, inner rig.Packet) {
		pieces := outer.Split(800)
		pieces[1].Class, inner.Class = 3, 3
		r.Send(rig.Core, pieces...).Sends(rig.Core, rig.Gateway, inner.Hop())
		pieces[0].Class = 0
		r.Send(rig.Core, pieces...).Dropped(stats.DropTunnelECN, stats.DropTunnelECN).Count(0)
	})
}

func TestReassemblyTimeout(t *testing.T) {
	eachDatagram(t, func(_ *testing.T, r *rig.Rig, outer, _ rig.Packet) {
		first := outer.Piece(0, 800)
		r.Send(rig.WAN, first)
		r.Wait(900 * time.Millisecond).Dropped()
		got := r.Wait(100 * time.Millisecond).Dropped(stats.DropReassemblyTimeout)
		want := rig.Error(first, r.Outer.Pick(11, 3), 1, 0)
		want.ID = got.First().ID
		got.Sends(rig.Core, rig.ServerA, want)

		// A late fragment completes nothing, even before the tick.
		r.Send(rig.Core, outer.Piece(800, 1600))
		r.Skip(time.Second)
		r.Send(rig.Core, first).Count(0)
		r.Wait(time.Millisecond).Dropped(stats.DropReassemblyTimeout).Count(0)
	})
}

func TestReassemblyIsBounded(t *testing.T) {
	eachDatagram(t, func(t *testing.T, r *rig.Rig, outer, inner rig.Packet) {
		a, b := outer.Piece(8, 16), outer.Piece(16, 24)
		for id := range uint32(1000) {
			a.ID, b.ID = id+1, id+1
			if r.Send(rig.Core, a, b); r.Held() > 1024 {
				t.Fatalf("%d fragments are held", r.Held())
			}
		}
		if r.Pipeline.Counters[stats.DropReassemblyFull.Counter()] != uint64(2000-r.Held()) {
			t.Error("evicted fragments are not counted as such")
		}
		r.Wait(time.Second)
		r.Send(rig.Core, outer.Split(800)...).Sends(rig.Core, rig.Gateway, inner.Hop())
	})
}

func TestTheHostGetsItsOwnFragments(t *testing.T) {
	eachDatagram(t, func(_ *testing.T, r *rig.Rig, own, _ rig.Packet) {
		own.DstPort = 53
		p := own.Split(600)
		r.Send(rig.Core, p...).Dropped().Delivers(p...)
		r.Send(rig.Core, p[2], p[0], p[1]).Dropped().Delivers(p[2], p[0], p[1])

		own.Payload = make([]byte, 30000)
		p = own.Split(1200)
		slices.Reverse(p)
		r.Send(rig.Core, p...).Dropped().Delivers(p...)

		own.Src = r.Outer.Addr(rig.Core, rig.Stranger)
		r.Send(rig.Core, own.Piece(8, 16), own.Piece(0, 8)).Dropped().Delivers(own.Piece(8, 16), own.Piece(0, 8))
	})
}

func TestUnusualIPv6Fragments(t *testing.T) {
	r, p := rig.New(t, rig.Overlay{Outer: rig.V6}), rig.V4.To(rig.Far, 9, 100)
	outer := r.Tunnel(rig.ServerA, p.Bytes())
	atomic := outer.Piece(0, 200)
	atomic.Atomic = true
	r.Send(rig.Core, outer.Piece(0, 8), atomic).Dropped().Sends(rig.Core, rig.Gateway, p.Hop())

	behindOptions := outer
	behindOptions.Proto, behindOptions.NoChecksum = 60, false
	behindOptions.Payload = append([]byte{44, 0, 1, 4, 0, 0, 0, 0}, outer.Piece(8, 16).Bytes()[40:]...)
	r.Send(rig.Core, behindOptions).Dropped().Delivers(behindOptions)
}
