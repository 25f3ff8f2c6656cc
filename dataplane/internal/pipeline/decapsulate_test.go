package pipeline_test

import (
	"testing"

	"cairn/dataplane/internal/pipeline/rig"
	"cairn/internal/stats"
)

func TestDecapsulation(t *testing.T) {
	eachTunnel(t, 0, func(_ *testing.T, r *rig.Rig, f rig.Family) {
		p, own := f.To(rig.Far, 9, 100), f.To(rig.WAN, rig.Router, 100)
		in := r.Tunnel(rig.ServerA, p.Bytes())
		in.TTL, in.Class = 1, 0xb8
		r.Send(rig.Core, in).Sends(rig.Core, rig.Gateway, p.Hop())
		in.NoChecksum = false
		r.Send(rig.Core, in).Sends(rig.Core, rig.Gateway, p.Hop())
		r.Send(rig.Core, r.Tunnel(rig.ServerA, append(p.Bytes(), 0, 0))).Sends(rig.Core, rig.Gateway, p.Hop())
		r.Send(rig.Core, r.Tunnel(rig.ServerA, own.Bytes())).Count(0).Delivers(own)
		r.Send(rig.Core, r.Tunnel(rig.Stranger, p.Bytes())).Dropped(stats.DropUnknownPeer).Count(0)
		r.Send(rig.Core, r.Tunnel(rig.ServerA, p.Bytes()[:99])).Dropped(stats.DropTunnelMalformed).Count(0)
		p.TTL = 1
		r.Send(rig.WAN, r.Tunnel(rig.ServerA, p.Bytes())).Dropped(stats.DropTTL).Answers(p, f.Pick(11, 3), 0, 0)

		if r.PlainIP {
			in.Proto = uint8(f.Pick(41, 4))
			r.Send(rig.Core, in).Dropped(stats.DropTunnelMalformed)
			return
		}
		for fromEnd, want := range map[int]stats.Drop{1: stats.DropTunnelChecksum, 103: stats.DropTunnelMalformed} {
			ip := in.Bytes()
			ip[len(ip)-fromEnd]++
			r.SendFrames(rig.Core, rig.Frame(rig.Core, ip)).Dropped(want).Count(0)
		}
	})
}

func TestECN(t *testing.T) {
	// RFC 6040 figure 4, by inner and then outer code point.
	const drop = 9
	table := [4][4]uint8{{0, 0, 0, drop}, {1, 1, 1, 3}, {2, 1, 2, 3}, {3, 3, 3, 3}}
	eachTunnel(t, 0, func(_ *testing.T, r *rig.Rig, f rig.Family) {
		for inner, row := range table {
			for outer, ecn := range row {
				p := f.To(rig.Far, 9, 64)
				p.Class = 0x28 | uint8(inner)
				in := r.Tunnel(rig.ServerA, p.Bytes())
				in.Class, p.Class = uint8(outer), 0x28|ecn
				if got := r.Send(rig.Core, in); ecn == drop {
					got.Dropped(stats.DropTunnelECN).Count(0)
				} else {
					got.Sends(rig.Core, rig.Gateway, p.Hop())
				}
			}
		}
	})
}

func TestNestedTunnels(t *testing.T) {
	r, p := rig.New(t, rig.Overlay{}), rig.V6.To(rig.Far, 9, 64)
	p.Class = 2
	middle := r.Tunnel(rig.ServerA, p.Bytes())
	middle.Class = 2
	in := r.Tunnel(rig.ServerA, middle.Bytes())
	in.Class, p.Class = 3, 3
	r.Send(rig.Core, in).Sends(rig.Core, rig.Gateway, p.Hop())
	for range 12 {
		in = r.Tunnel(rig.ServerA, in.Bytes())
	}
	r.Send(rig.Core, in).Dropped(stats.DropLoop).Count(0)
}
