package pipeline_test

import (
	"testing"

	"cairn/dataplane/internal/pipeline/rig"
	"cairn/internal/fib"
)

func TestECMP(t *testing.T) {
	eachFamily(t, func(t *testing.T, r *rig.Rig, f rig.Family) {
		r.Route(f.Prefix(rig.Far), fib.Forward, f.Addr(rig.Core, 2), f.Addr(rig.Core, 3), f.Addr(rig.Core, 4), f.Addr(rig.Core, 5))
		hop := func(packets ...rig.Packet) byte {
			out := r.Send(rig.WAN, packets...).Count(len(packets)).Out
			for _, sent := range out {
				if sent.Frame[5] != out[0].Frame[5] {
					t.Fatal("one flow took two paths")
				}
			}
			return out[0].Frame[5]
		}
		// The seed is random. A fair share is 256, and the bounds are seven
		// standard deviations from it.
		shares := map[byte]int{}
		for flow := range 1024 {
			p, later := f.To(rig.Far, 9, 80), f.To(rig.Far, 9, 90)
			p.SrcPort, later.SrcPort = uint16(flow), uint16(flow)
			later.TTL, later.Class, later.ID = 9, 3, 99
			shares[hop(p, later)]++
			if flow < 64 {
				p.Dst = f.Addr(rig.Far, flow)
				hop(p.Split(16)...)
			}
		}
		for host := byte(2); host <= 5; host++ {
			if n := shares[host]; n < 159 || n > 353 {
				t.Errorf("uneven shares: %v", shares)
			}
		}
	})
}
