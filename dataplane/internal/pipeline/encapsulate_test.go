package pipeline_test

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"
	"testing"
	"time"

	"cairn/dataplane/internal/pipeline/rig"
	"cairn/internal/fib"
	"cairn/internal/stats"
)

// eachTunnel runs a test for both encapsulations of either family in either.
func eachTunnel(t *testing.T, pathMTU int, test func(*testing.T, *rig.Rig, rig.Family)) {
	for _, o := range []rig.Overlay{{Outer: rig.V4}, {Outer: rig.V6}, {Outer: rig.V4, PlainIP: true}, {Outer: rig.V6, PlainIP: true}} {
		o.PathMTU = pathMTU
		t.Run(fmt.Sprintf("%+v", o), func(t *testing.T) {
			r := rig.New(t, o)
			for _, inner := range rig.Families {
				t.Log("inner family", inner)
				test(t, r, inner)
			}
		})
	}
}

// encapsulated returns inner as the router should send it to a Server, with
// the identification and flow label that it chose in got.
func encapsulated(r *rig.Rig, got rig.Result, server int, inner rig.Packet) rig.Packet {
	p := r.Tunnel(server, inner.Bytes())
	p.Src, p.Dst, p.TTL, p.Class = p.Dst, p.Src, inner.TTL, inner.Class
	p.ID, p.Label = got.First().ID, got.First().Label
	return p
}

func TestTunnelSizes(t *testing.T) {
	for _, pathMTU := range []int{0, 1500, 1600} {
		eachTunnel(t, pathMTU, func(t *testing.T, r *rig.Rig, f rig.Family) {
			small, sure, most := 1280-r.Overhead(), cmp.Or(pathMTU, 1280)-r.Overhead(), max(cmp.Or(pathMTU, 1700)-r.Overhead(), 1500)
			for _, size := range []int{48, small, small + 1, sure, sure + 1, 1500, 1501, most, most + 1} {
				t.Log("size", size)
				p := f.To(rig.BehindA, 9, size)
				p.DF, p.Class = true, uint8(size)
				got := r.Send(rig.WAN, p)
				if size > most {
					got.Dropped(stats.DropTooBig).Answers(p, f.Pick(3, 2), f.Pick(4, 0), most)
					continue
				}
				want := encapsulated(r, got, rig.ServerA, p.Hop())
				if size <= sure || size > 1500 {
					want.DF = size > small
					got.Sends(rig.Core, rig.ServerA, want)
					continue
				}
				want.NoChecksum = false
				got.Sends(rig.Core, rig.ServerA, want.Split(r.Outer.Pick(1000, 976))...)
			}
		})
	}
}

func TestLargeIPv4IsFragmentedBeforeTheTunnel(t *testing.T) {
	eachFamily(t, func(t *testing.T, r *rig.Rig, _ rig.Family) {
		p := rig.V4.To(rig.BehindA, 9, 1501)
		got := r.Send(rig.WAN, p).Count(2)
		for i, piece := range p.Hop().Split(1000) {
			if outer := rig.Decode(got.Out[i].IP()); outer.DF || outer.More || !bytes.Equal(outer.Payload[8:], piece.Bytes()) {
				t.Errorf("piece %d is %.80x", i, got.Out[i].IP())
			}
		}
	})
}

func TestOuterFlowLabel(t *testing.T) {
	r, labels := rig.New(t, rig.Overlay{Outer: rig.V6}), map[uint32]bool{}
	for flow := range 100 {
		p := rig.Families[flow%2].To(rig.BehindA, 9, 64)
		p.SrcPort = uint16(flow)
		label := r.Send(rig.WAN, p).First().Label
		p.Payload = make([]byte, 1400)
		if label == 0 || r.Send(rig.WAN, p).First().Label != label {
			t.Fatal("a flow's label is zero or changes")
		}
		labels[label] = true
	}
	if len(labels) < 90 {
		t.Errorf("100 flows have %d labels", len(labels))
	}
}

func TestUncheckedFragmentsAreRateLimited(t *testing.T) {
	r, ids := rig.New(t, rig.Overlay{PlainIP: true}), map[uint32]bool{}
	batch := slices.Repeat([][]byte{rig.Frame(rig.WAN, rig.V4.To(rig.BehindA, 9, 1500).Bytes())}, 64)
	var limited int
	for range 32 {
		got := r.SendFrames(rig.WAN, batch...)
		limited += got.Drops[stats.DropFragmentRate]
		for _, sent := range got.Out {
			ids[rig.Decode(sent.IP()).ID] = true
		}
	}
	if limited == 0 || len(ids)+limited != 32*64 {
		t.Errorf("%d identifications and %d drops", len(ids), limited)
	}
	r.Skip(time.Second)
	r.SendFrames(rig.WAN, batch[0]).Count(2)
}

func TestReencapsulation(t *testing.T) {
	eachTunnel(t, 0, func(_ *testing.T, r *rig.Rig, f rig.Family) {
		p := f.To(rig.BehindB, 9, 100)
		p.TTL = 1
		in := r.Tunnel(rig.ServerA, p.Bytes())
		in.Class = 0xbb
		got := r.Send(rig.Core, in)
		want := encapsulated(r, got, rig.ServerB, p)
		want.TTL, want.Class = in.TTL, in.Class
		got.Sends(rig.Core, rig.ServerB, want)

		in.TTL = 0
		r.Send(rig.Core, in).Dropped(stats.DropTTL).Count(0)
	})
}

func TestNeverBackToTheSender(t *testing.T) {
	eachTunnel(t, 0, func(t *testing.T, r *rig.Rig, f rig.Family) {
		p := f.To(rig.BehindA, 9, 64)
		r.Send(rig.Core, r.Tunnel(rig.ServerA, p.Bytes())).Dropped(stats.DropBackToSender).Count(0)
		other := r.Outer.Addr(rig.Core, rig.ServerB)
		r.Route(f.Prefix(rig.BehindA), fib.Tunnel, r.Outer.Addr(rig.Core, rig.ServerA), other)
		for p.SrcPort = 0; p.SrcPort < 32; p.SrcPort++ {
			if dst := r.Send(rig.Core, r.Tunnel(rig.ServerA, p.Bytes())).First().Dst; dst != other {
				t.Fatalf("sent to %v", dst)
			}
		}
	})
}
