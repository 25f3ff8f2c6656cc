package pipeline_test

import (
	"math/rand/v2"
	"testing"

	"cairn/dataplane/internal/pipeline"
	"cairn/dataplane/internal/pipeline/rig"
	"cairn/internal/stats"
)

func TestForwardChangesOnlyTheTTL(t *testing.T) {
	eachFamily(t, func(_ *testing.T, r *rig.Rig, f rig.Family) {
		random := rand.New(rand.NewPCG(1, 2))
		for range 1000 {
			subnet := []int{rig.Far, rig.Core}[random.IntN(2)]
			p := f.To(subnet, rig.Gateway, 48+random.IntN(200))
			p.TTL, p.Class, p.ID, p.Label = uint8(2+random.IntN(254)), uint8(random.Uint32()), random.Uint32(), random.Uint32N(1<<20)
			r.Send(rig.WAN, p).Dropped().Sends(rig.Core, rig.Gateway, p.Hop())
		}
	})
}

func TestMTU(t *testing.T) {
	eachFamily(t, func(_ *testing.T, r *rig.Rig, f rig.Family) {
		fits, big := f.To(rig.Thin, 9, 1280), f.To(rig.Thin, 9, 1281)
		fits.DF, big.DF = true, true
		r.Send(rig.WAN, fits).Sends(rig.Narrow, rig.Gateway, fits.Hop())
		r.Send(rig.WAN, big).Dropped(stats.DropTooBig).Answers(big, f.Pick(3, 2), f.Pick(4, 0), 1280)
	})
}

func TestOriginate(t *testing.T) {
	eachFamily(t, func(_ *testing.T, r *rig.Rig, f rig.Family) {
		p, ring := f.To(rig.Far, 9, 64), pipeline.NewRing(2)
		p.Src, p.TTL = f.Addr(rig.Core, rig.Router), 1
		ring.Put(0, p.Bytes())
		ring.Put(0, f.To(rig.Far, 9, 3000).Bytes())
		r.Step(func() { ring.Drain(2, r.Pipeline.Originate) }).Dropped(stats.DropNoFrame).Sends(rig.Core, rig.Gateway, p)
	})
}

func TestFullQueues(t *testing.T) {
	r, ring := rig.New(t, rig.Overlay{}), pipeline.NewRing(256)
	p := rig.V4.To(rig.Far, 9, 64)
	originate := func(p rig.Packet, n int) {
		for range n {
			ring.Put(0, p.Bytes())
		}
		ring.Drain(n, r.Pipeline.Originate)
	}
	r.Step(func() {
		for range 5 {
			originate(p, 205)
		}
	}).Dropped(stats.DropTxFull).Count(1024)
	r.Step(func() {
		originate(p, 1)
		r.Pipeline.Sent(rig.Core, 0, stats.DropPortDown)
	}).Dropped(stats.DropPortDown)
	r.Step(func() {
		originate(p, 3)
		handover := pipeline.NewRing(2)
		r.Pipeline.HandOver(rig.Core, handover)
		handover.Drain(2, r.Pipeline.TakeOver)
	}).Dropped(stats.DropTxFull).Sends(rig.Core, rig.Gateway, p, p)
}
