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

func TestErrors(t *testing.T) {
	eachFamily(t, func(t *testing.T, r *rig.Rig, f rig.Family) {
		for _, c := range []struct {
			reason    stats.Drop
			typ, code int
		}{
			{stats.DropNoRoute, f.Pick(3, 1), 0},
			{stats.DropUnreachable, f.Pick(3, 1), f.Pick(1, 0)},
			{stats.DropProhibited, f.Pick(3, 1), f.Pick(13, 1)},
			{stats.DropNoPort, f.Pick(3, 1), 0},
			{stats.DropNoEP, f.Pick(3, 1), 0},
			{stats.DropBlackhole, 0, 0},
		} {
			t.Log(c.reason)
			if c.reason != stats.DropNoRoute {
				r.Set(f.Prefix(rig.Unrouted), rib.Route{Source: rib.SourceConfig, Kind: fib.Reject, Reason: c.reason})
			}
			for _, size := range []int{49, 548, 549, 1232, 1233, 1500} {
				p := f.To(rig.Unrouted, 9, size)
				if got := r.Send(rig.WAN, p).Dropped(c.reason); c.typ == 0 {
					got.Count(0)
				} else {
					got.Answers(p, c.typ, c.code, 0)
				}
			}
		}
	})
}

func TestTimeExceeded(t *testing.T) {
	eachFamily(t, func(t *testing.T, r *rig.Rig, f rig.Family) {
		for _, subnet := range []int{rig.Far, rig.Core, rig.BehindA} {
			for ttl := range uint8(2) {
				p := f.To(subnet, rig.Absent, 64)
				p.TTL = ttl
				r.Send(rig.WAN, p).Dropped(stats.DropTTL).Answers(p, f.Pick(11, 3), 0, 0)
				if src := r.Send(rig.Narrow, p).First().Src; src != f.Addr(rig.Narrow, rig.Router) {
					t.Errorf("the source is %v, not the address of the port of arrival", src)
				}
			}
		}
	})
}

func TestNoErrorAboutErrors(t *testing.T) {
	eachFamily(t, func(_ *testing.T, r *rig.Rig, f rig.Family) {
		answers := map[rig.Family]map[uint8]int{
			rig.V4: {0: 1, 8: 1, 13: 1, 3: 0, 4: 0, 5: 0, 11: 0, 12: 0},
			rig.V6: {128: 1, 129: 1, 1: 0, 2: 0, 3: 0, 4: 0, 127: 0, 137: 0},
		}
		p := f.To(rig.Unrouted, 9, 100)
		r.Send(rig.WAN, p.Piece(0, 16)).Count(1)
		r.Send(rig.WAN, p.Piece(16, 32)).Count(f.Pick(0, 1))
		p.Proto = uint8(f.Pick(rig.ICMP, rig.ICMPv6))
		for typ, n := range answers[f] {
			p.Type = typ
			r.Send(rig.WAN, p).Dropped(stats.DropNoRoute).Count(n)
			r.Send(rig.WAN, p.Piece(0, 16)).Count(n)
		}
		r.Send(rig.WAN, p.Piece(0, 0)).Count(0) // its type does not show
		p = f.To(rig.Unrouted, 9, 100)
		p.Src = p.Dst
		r.Send(rig.WAN, p).Dropped(stats.DropNoRoute, stats.DropNoRoute).Count(0)
	})
}

func TestErrorRate(t *testing.T) {
	eachFamily(t, func(t *testing.T, r *rig.Rig, f rig.Family) {
		const burst = rig.ICMPRate / 20
		flood := slices.Repeat([]rig.Packet{f.To(rig.Unrouted, 9, 64)}, 64)
		r.Send(rig.WAN, flood...).Count(burst)
		if n := r.Pipeline.Counters[stats.ICMPLimited]; n != 64-burst {
			t.Errorf("%d errors are counted as limited", n)
		}
		big := f.To(rig.Thin, 9, 1400)
		big.DF = true
		r.Send(rig.WAN, big).Count(1) // it has its own budget
		r.Skip(7 * time.Second / rig.ICMPRate)
		r.Send(rig.WAN, flood...).Count(7)
		r.Skip(time.Hour)
		r.Send(rig.WAN, flood...).Count(burst)
	})
}

func TestBeyondScope(t *testing.T) {
	r, p := rig.New(t, rig.Overlay{}), rig.V6.To(rig.Far, 9, 64)
	p.Src = netip.MustParseAddr("fe80::2")
	r.Send(rig.WAN, p).Dropped(stats.DropBadSource).Answers(p, 1, 2, 0)

	own, icmp := p, p
	own.Dst = rig.V6.Addr(rig.WAN, rig.Router)
	icmp.Proto, icmp.Type = rig.ICMPv6, 1
	for _, silent := range []rig.Packet{own, icmp, r.Tunnel(rig.ServerA, p.Bytes())} {
		r.Send(rig.WAN, silent).Dropped(stats.DropBadSource).Count(0)
	}
	fromGroup := rig.Frame(rig.WAN, p.Bytes())
	fromGroup[6] |= 1
	r.SendFrames(rig.WAN, fromGroup).Count(0)
}

func TestAnonymousErrors(t *testing.T) {
	eachFamily(t, func(_ *testing.T, r *rig.Rig, f rig.Family) {
		nobody := netip.IPv6Unspecified()
		if f == rig.V4 {
			nobody = netip.IPv4Unspecified()
		}
		// An error into the overlay has no source,
		p := f.To(rig.NoEP, 9, 64)
		p.Src = f.Addr(rig.BehindA, 9)
		got := r.Send(rig.Core, r.Tunnel(rig.ServerA, p.Bytes())).Dropped(stats.DropNoEP)
		icmp := rig.Error(p, f.Pick(3, 1), 0, 0)
		icmp.Src, icmp.ID = nobody, rig.Decode(got.First().Payload[8:]).ID
		got.Sends(rig.Core, rig.ServerA, encapsulated(r, got, rig.ServerA, icmp))

		// keeps none while it stays there,
		got = r.Send(rig.Core, r.Tunnel(rig.ServerB, icmp.Bytes()))
		want := encapsulated(r, got, rig.ServerA, icmp)
		want.TTL, want.Class = 50, 0
		got.Sends(rig.Core, rig.ServerA, want)

		// and gets one as it leaves.
		icmp.Dst = f.Addr(rig.Outside, 9)
		named := icmp.Hop()
		named.Src = f.Addr(rig.WAN, rig.Router)
		r.Send(rig.Core, r.Tunnel(rig.ServerB, icmp.Bytes())).Sends(rig.WAN, rig.Gateway, named)

		// Only errors, and only by tunnel, may be anonymous.
		p.Src = nobody
		r.Send(rig.Core, icmp, r.Tunnel(rig.ServerB, p.Bytes())).Dropped(stats.DropBadSource, stats.DropBadSource).Count(0)
	})
}
