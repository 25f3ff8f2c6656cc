package pipeline_test

import (
	"testing"

	"github.com/gopacket/gopacket/layers"

	"cairn/dataplane/internal/pipeline"
	"cairn/dataplane/internal/pipeline/rig"
	"cairn/internal/stats"
)

func TestFragmentation(t *testing.T) {
	r := rig.New(t, rig.Overlay{})
	for _, c := range []struct {
		size, offset int
		more         bool
	}{{1281, 0, false}, {1500, 0, false}, {1500, 0, true}, {1500, 1480, true}, {1499, 2960, false}} {
		p := rig.V4.To(rig.Thin, 9, c.size)
		p.Offset, p.More = c.offset, c.more
		r.Send(rig.WAN, p).Dropped().Sends(rig.Narrow, rig.Gateway, p.Hop().Split(1256)...)
	}
	beyond := rig.V4.To(rig.Thin, 9, 1500)
	beyond.Offset = 65000
	r.Send(rig.WAN, beyond).Dropped(stats.DropTooBig).Count(0)
}

func TestNoFrameForFragments(t *testing.T) {
	r, ring := rig.New(t, rig.Overlay{}), pipeline.NewRing(1)
	ring.Put(0, rig.V4.To(rig.Thin, 9, 1500).Bytes())
	r.Step(func() {
		// One frame for the packet and one for half of it: neither half may leave.
		for umem := r.Pipeline.UMEM; umem.Available() > 2; {
			frame, _ := umem.Alloc()
			defer umem.Free(frame)
		}
		ring.Drain(1, r.Pipeline.Originate)
	}).Dropped(stats.DropNoFrame).Count(0)
}

func TestLaterFragmentsCarryOnlyCopiedOptions(t *testing.T) {
	r, p := rig.New(t, rig.Overlay{}), rig.V4.To(rig.Thin, 9, 1400)
	nop := layers.IPv4Option{OptionType: 1, OptionLength: 1}
	copied := layers.IPv4Option{OptionType: 148, OptionLength: 4, OptionData: []byte{0, 0}}
	p.Options = []layers.IPv4Option{{OptionType: 68, OptionLength: 4, OptionData: []byte{5, 0}}, copied}
	want := p.Hop().Split(1248)
	want[1].Options = []layers.IPv4Option{nop, nop, nop, nop, copied}
	r.Send(rig.WAN, p).Sends(rig.Narrow, rig.Gateway, want...)
}
