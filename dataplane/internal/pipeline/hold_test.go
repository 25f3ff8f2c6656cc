package pipeline_test

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"cairn/dataplane/internal/pipeline/rig"
	"cairn/internal/fib"
	"cairn/internal/rib"
	"cairn/internal/stats"
)

func numbered(f rig.Family, subnet, host, n int) (packets, forwarded []rig.Packet) {
	for i := range n {
		p := f.To(subnet, host, 64+i)
		packets, forwarded = append(packets, p), append(forwarded, p.Hop())
	}
	return packets, forwarded
}

func TestHeldPacketsLeaveInOrder(t *testing.T) {
	for _, subnet := range []int{rig.Core, rig.Far} {
		eachFamily(t, func(t *testing.T, r *rig.Rig, f rig.Family) {
			r.Route(f.Prefix(rig.Far), fib.Forward, f.Addr(rig.Core, rig.Absent))
			packets, want := numbered(f, subnet, rig.Absent, 66)
			asked := r.Send(rig.WAN, packets[:64]...).Dropped().Count(0).Asked
			if subnet == rig.Core && !slices.Equal(asked, []netip.Addr{packets[0].Dst}) {
				t.Errorf("asked for %v", asked)
			}
			r.Send(rig.WAN, packets[64]).Dropped(stats.DropHoldFull).Count(0)
			r.Wait(time.Second).Dropped().Count(0)
			r.Neighbor(f, rig.Core, rig.Absent)
			r.Send(rig.WAN, packets[65]).Sends(rig.Core, rig.Absent, slices.Delete(want, 64, 65)...)
		})
	}
}

func TestHoldTimeout(t *testing.T) {
	eachFamily(t, func(_ *testing.T, r *rig.Rig, f rig.Family) {
		p := f.To(rig.Core, rig.Absent, 64)
		r.Send(rig.WAN, p)
		r.Wait(2900 * time.Millisecond).Dropped().Count(0)
		r.Wait(100*time.Millisecond).Dropped(stats.DropNoNeighbor).Answers(p, f.Pick(3, 1), f.Pick(1, 3), 0)
	})
}

func TestScanPushesOutTheOldest(t *testing.T) {
	r := rig.New(t, rig.Overlay{})
	for host := 10; host < 210; host++ {
		packets, _ := numbered(rig.V4, rig.Core, host, 4)
		r.Send(rig.WAN, packets...)
	}
	if r.Held() != 512 {
		t.Fatalf("%d packets are held", r.Held())
	}
	r.Neighbor(rig.V4, rig.Core, 10)
	r.Neighbor(rig.V4, rig.Core, 209)
	_, want := numbered(rig.V4, rig.Core, 209, 4)
	r.Wait(0).Sends(rig.Core, 209, want...)
}

func TestStaleNeighborIsUsedAndConfirmed(t *testing.T) {
	r, p := rig.New(t, rig.Overlay{}), rig.V4.To(rig.Core, rig.Stranger, 64)
	if err := r.RIB.SetNeighbor(rig.Core+1, p.Dst, rig.MAC(rig.Core, rig.Stranger), true); err != nil {
		t.Fatal(err)
	}
	if asked := r.Send(rig.WAN, p, p).Sends(rig.Core, rig.Stranger, p.Hop(), p.Hop()).Asked; len(asked) != 1 {
		t.Errorf("asked for %v", asked)
	}
}

func TestSubnetOnTwoLinks(t *testing.T) {
	r := rig.New(t, rig.Overlay{})
	r.Set(rig.V4.Prefix(rig.Unrouted), rib.Route{Source: rib.SourceKernel, Kind: fib.Forward, Hops: []rib.Hop{{Link: 2}, {Link: 3}}})
	if asked := r.Send(rig.WAN, rig.V4.To(rig.Unrouted, 9, 64)).Dropped().Asked; len(asked) != 1 {
		t.Errorf("asked for %v", asked)
	}
}

func TestTunnelWaitsForItsServer(t *testing.T) {
	eachFamily(t, func(_ *testing.T, r *rig.Rig, f rig.Family) {
		r.Route(f.Prefix(rig.BehindA), fib.Tunnel, f.Addr(rig.Core, rig.Absent))
		p := f.To(rig.BehindA, 9, 64)
		r.Send(rig.WAN, p).Dropped().Count(0)
		r.Neighbor(f, rig.Core, rig.Absent)
		got := r.Wait(0)
		got.Sends(rig.Core, rig.Absent, encapsulated(r, got, rig.Absent, p.Hop()))
	})
}
