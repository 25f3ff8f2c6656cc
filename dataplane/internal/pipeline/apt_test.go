package pipeline_test

import (
	"fmt"
	"net/netip"
	"testing"
	"time"

	"cairn/dataplane/internal/pipeline/rig"
	"cairn/internal/fib"
	"cairn/internal/netaddr"
	"cairn/internal/stats"
)

// The remote user network, and the other tunnel routers, which are hosts on Far.
const (
	remoteUser = 40
	etr1       = 11
	etr2       = 12
	itr        = 13
)

// aptRig is an APT node with one family outside its tunnels and one inside.
type aptRig struct {
	*rig.Rig
	t            *testing.T
	outer, inner rig.Family
}

func eachAPT(t *testing.T, mapper bool, test func(r aptRig)) {
	for _, outer := range rig.Families {
		for _, inner := range rig.Families {
			t.Run(fmt.Sprintf("v%d in v%d", inner, outer), func(t *testing.T) {
				r := aptRig{rig.New(t, rig.Overlay{Outer: outer, PlainIP: true}), t, outer, inner}
				r.APT(mapper)
				test(r)
			})
		}
	}
}

func (r aptRig) own() netip.Addr { return r.outer.Addr(rig.Core, rig.Router) }

func (r aptRig) far(host int) netip.Addr { return r.outer.Addr(rig.Far, host) }

// outbound is from the router's own user network to the remote one.
func (r aptRig) outbound(size int) rig.Packet { return r.inner.To(remoteUser, 9, size) }

func (r aptRig) inbound(size int) rig.Packet {
	p := r.outbound(size)
	p.Src, p.Dst = p.Dst, p.Src
	return p
}

func ipInIP(src, dst netip.Addr, ttl uint8, inner rig.Packet) rig.Packet {
	p := rig.Packet{Src: src, Dst: dst, TTL: ttl, Proto: 41, ID: 3, Payload: inner.Bytes()}
	if inner.Dst.Is4() {
		p.Proto = 4
	}
	return p
}

// leaves checks that just one packet went into transit space, with whatever
// identification and flow label the router chose.
func leaves(got rig.Result, want rig.Packet) rig.Result {
	want.ID, want.Label = got.First().ID, got.First().Label
	return got.Dropped().Sends(rig.Core, rig.Gateway, want)
}

// missed checks that a user's packet went to the mappers.
func (r aptRig) missed(p rig.Packet) {
	r.t.Helper()
	leaves(r.Send(rig.WAN, p), ipInIP(r.inner.Addr(rig.Core, rig.Router), r.inner.Addr(rig.Far, rig.Anycast), 63, p.Hop()))
}

func (r aptRig) noticed(got rig.Result, from, to netip.Addr) {
	r.t.Helper()
	if p := got.Punts; len(p) != 1 || p[0].Kind != fib.PuntNotify || p[0].From != netip.AddrPortFrom(from, 0) || p[0].To != to {
		r.t.Fatalf("punts are %+v, want a notice from %s about %s", p, from, to)
	}
	r.Skip(time.Second)
}

func TestAPTIngress(t *testing.T) {
	eachAPT(t, false, func(r aptRig) {
		p, prefix := r.outbound(100), r.inner.Prefix(remoteUser)
		r.Route(prefix, fib.Forward, r.inner.Addr(rig.Narrow, rig.Gateway))
		r.missed(p)

		r.Map(prefix, r.far(etr1))
		leaves(r.Send(rig.WAN, p), ipInIP(r.own(), r.far(etr1), 63, p.Hop()))
		r.Send(rig.Core, p).Sends(rig.Narrow, rig.Gateway, p.Hop()) // transit traffic is not mapped

		// An ETR with no route leaves its prefix to the mapper, not to a shorter entry.
		r.Map(netaddr.Host(p.Dst), r.outer.Addr(rig.Unrouted, etr2))
		r.missed(p)
		r.Route(r.outer.Prefix(rig.Unrouted), fib.Forward, r.outer.Addr(rig.Core, rig.Gateway))
		leaves(r.Send(rig.WAN, p), ipInIP(r.own(), r.outer.Addr(rig.Unrouted, etr2), 63, p.Hop()))
		r.RIB.DeleteMapping(netaddr.Host(p.Dst))

		if err := r.RIB.SetNative(prefix); err != nil {
			r.t.Fatal(err)
		}
		r.Send(rig.WAN, p).Sends(rig.Narrow, rig.Gateway, p.Hop())
		r.RIB.DeleteMapping(prefix)
		r.missed(p)

		neighbour := r.inner.To(rig.Outside, 10, 100)
		r.Send(rig.WAN, neighbour).Sends(rig.WAN, rig.Gateway, neighbour.Hop())
		p.TTL = 1
		r.Send(rig.WAN, p).Dropped(stats.DropTTL).Answers(p, r.inner.Pick(11, 3), 0, 0)
	})
}

func TestAPTMixedBatch(t *testing.T) {
	eachAPT(t, false, func(r aptRig) {
		r.Map(r.inner.Prefix(remoteUser), r.far(etr1))
		hit, miss := r.outbound(100), r.inner.To(remoteUser+1, 9, 100)
		got := r.Send(rig.WAN, hit, hit, mappingMessage(r.inner, hit.Dst), miss, hit).Dropped(stats.DropAPTBorder).Count(4)
		for i, want := range []netip.Addr{r.far(etr1), r.far(etr1), r.inner.Addr(rig.Far, rig.Anycast), r.far(etr1)} {
			if dst := rig.Decode(got.Out[i].IP()).Dst; dst != want {
				r.t.Errorf("packet %d went to %s, want %s", i, dst, want)
			}
		}
	})
}

func TestAPTEgress(t *testing.T) {
	eachAPT(t, false, func(r aptRig) {
		p := r.inbound(1400)
		in := ipInIP(r.far(itr), r.own(), 50, p)
		r.Send(rig.Core, in).Sends(rig.WAN, rig.Gateway, p.Hop())
		r.Send(rig.Narrow, in.Split(800)...).Sends(rig.WAN, rig.Gateway, p.Hop())
		r.Send(rig.WAN, in).Dropped(stats.DropAPTFromUser).Count(0)
		r.Send(rig.Core, ipInIP(r.far(itr), r.own(), 50, in)).Dropped(stats.DropAPTFromUser).Count(0)
		r.Send(rig.Core, ipInIP(r.far(itr), r.own(), 50, r.inner.To(rig.Far, 9, 100))).Dropped(stats.DropAPTNotOurs).Count(0)

		// An error goes back to a remote user by its mapping.
		r.Map(r.inner.Prefix(remoteUser), r.far(itr))
		p.TTL = 1
		got := r.Send(rig.Core, ipInIP(r.far(itr), r.own(), 50, p)).Dropped(stats.DropTTL).Count(1).First()
		if answer := rig.Decode(got.Payload); got.Dst != r.far(itr) || answer.Dst != p.Src || int(answer.Payload[0]) != r.inner.Pick(11, 3) {
			r.t.Errorf("the error went to %s as %+v", got.Dst, answer)
		}
	})
}

func TestAPTUnusedAddressIsNoLinkFailure(t *testing.T) {
	r := aptRig{rig.New(t, rig.Overlay{}), t, rig.V4, rig.V6}
	r.APT(false)
	p := r.inbound(100)
	p.Dst = netip.MustParseAddr("2001:db8:a:1::9") // in the user's /48, beside its one routed /64
	if got := r.Send(rig.Core, ipInIP(r.far(itr), r.own(), 50, p)).Dropped(stats.DropUnreachable); len(got.Punts) != 0 {
		t.Errorf("the control plane was told %+v", got.Punts)
	}
}

func TestAPTBorderLinkDown(t *testing.T) {
	eachAPT(t, false, func(r aptRig) {
		p := r.inbound(100)
		in := ipInIP(r.far(itr), r.own(), 50, p)
		r.Route(netip.PrefixFrom(p.Dst, 0), fib.Forward, r.inner.Addr(rig.Core, rig.Gateway))
		r.SetUp(rig.WAN, false)
		diverted := ipInIP(r.own(), r.far(rig.Anycast), 49, p)
		diverted.Class = fib.DivertedDSCP << 2
		r.noticed(leaves(r.Send(rig.Core, in), diverted), r.far(itr), p.Dst)

		// Another ETR has diverted this one already.
		again := in
		again.Class = diverted.Class
		r.noticed(r.Send(rig.Core, again).Dropped(stats.DropAPTLinkDown), r.far(itr), p.Dst)

		r.SetUp(rig.WAN, true)
		r.Send(rig.Core, again).Sends(rig.WAN, rig.Gateway, p.Hop())
	})
}

func TestAPTDivertWaitsForItsGateway(t *testing.T) {
	eachAPT(t, false, func(r aptRig) {
		p := r.inbound(100)
		r.SetUp(rig.WAN, false)
		r.RIB.RemoveNeighbor(rig.Core+1, r.outer.Addr(rig.Core, rig.Gateway))
		r.Send(rig.Core, ipInIP(r.far(itr), r.own(), 50, p)).Dropped().Count(0)
		r.Neighbor(r.outer, rig.Core, rig.Gateway)
		diverted := ipInIP(r.own(), r.far(rig.Anycast), 49, p)
		diverted.Class = fib.DivertedDSCP << 2
		leaves(r.Step(func() {}), diverted)
	})
}

func TestAPTMapper(t *testing.T) {
	eachAPT(t, true, func(r aptRig) {
		p, prefix := r.outbound(100), r.inner.Prefix(remoteUser)
		from := func(sender int) rig.Result {
			got := r.Send(rig.Core, ipInIP(r.far(sender), r.far(rig.Anycast), 50, p))
			r.noticed(got, r.far(sender), p.Dst)
			return got
		}
		r.Route(prefix, fib.Forward, r.inner.Addr(rig.Narrow, rig.Gateway))
		from(itr).Sends(rig.Narrow, rig.Gateway, p.Hop())

		r.Map(prefix, r.outer.Addr(rig.Unrouted, 1), r.far(etr1), r.far(etr2))
		leaves(from(itr), ipInIP(r.own(), r.far(etr1), 49, p))
		leaves(from(etr1), ipInIP(r.own(), r.far(etr2), 49, p))
		leaves(from(etr2), ipInIP(r.own(), r.far(etr1), 49, p))

		r.Map(prefix, r.far(etr1))
		from(etr1).Dropped(stats.DropAPTLinkDown).Count(1) // the error
		r.Map(prefix)
		from(itr).Dropped(stats.DropUnreachable)

		r.Map(prefix, r.far(etr1))
		in := ipInIP(r.far(itr), r.far(rig.Anycast), 50, p)
		in.Class = fib.DivertedDSCP << 2
		if got := r.Send(rig.Core, in).First(); got.Class != in.Class {
			r.t.Errorf("the mark of a diverted packet became %#x", got.Class)
		}
		in.TTL = 1
		r.Send(rig.Core, in).Dropped(stats.DropTTL).Count(0)
	})
}

func mappingMessage(f rig.Family, dst netip.Addr) rig.Packet {
	return rig.Packet{
		Src: f.Addr(rig.Far, 9), Dst: dst, TTL: 64, ID: 5, Payload: make([]byte, 44),
		Proto: uint8(f.Pick(rig.ICMP, rig.ICMPv6)), Type: uint8(f.Pick(253, 200)),
	}
}

func TestAPTBorderFilter(t *testing.T) {
	eachAPT(t, false, func(r aptRig) {
		m := mappingMessage(r.inner, r.inner.Addr(rig.Outside, 9))
		r.Send(rig.Core, m).Sends(rig.WAN, rig.Gateway, m.Hop())
		for _, port := range []int{rig.WAN, rig.Narrow} {
			r.Send(port, m, m.Piece(0, 16)).Dropped(stats.DropAPTBorder, stats.DropAPTBorder).Count(0)
		}
		r.Send(rig.Core, ipInIP(r.far(itr), r.own(), 50, m)).Dropped(stats.DropAPTBorder).Count(0)
		m.Type++ // a border link failure has to cross (7.3)
		r.Send(rig.Narrow, m).Sends(rig.WAN, rig.Gateway, m.Hop())
		r.Send(rig.WAN, m).Dropped(stats.DropAPTBorder).Count(0)
		r.Send(rig.Narrow, ipInIP(r.far(itr), r.own(), 50, m)).Dropped(stats.DropAPTBorder).Count(0)
		m.Code = 1 // a tunnel router's report to its own mapper
		r.Send(rig.Narrow, m).Dropped(stats.DropAPTBorder).Count(0)
	})
}
