package pipeline_test

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"cairn/dataplane/internal/pipeline"
	"cairn/dataplane/internal/pipeline/rig"
	"cairn/internal/fib"
	"cairn/internal/rib"
	"cairn/internal/stats"
)

// nth returns one of very many IPv6 hosts on a subnet.
func nth(subnet, n int) netip.Addr { return withIdentifier(subnet, uint64(1000+n)) }

// floodRig is seeded, since which senders share a slot is otherwise left to chance.
func floodRig(t *testing.T, o rig.Overlay) *rig.Rig {
	r := rig.New(t, o)
	r.Pipeline.Reseed()
	return r
}

// eachFlood runs a test for both floods on WAN that can be told from good traffic:
// from one source, with the good on the same port, and from forged sources, with
// the good on another.
func eachFlood(t *testing.T, test func(t *testing.T, source func(n int) netip.Addr, goodPort int)) {
	t.Run("one source", func(t *testing.T) { test(t, func(int) netip.Addr { return nth(rig.Outside, 0) }, rig.WAN) })
	t.Run("forged sources", func(t *testing.T) { test(t, func(n int) netip.Addr { return nth(rig.Outside, n) }, rig.Narrow) })
}

// batchOf returns the frames of a flood's batch number round.
func batchOf(round int, packet func(n int) rig.Packet) (frames [][]byte) {
	for i := range pipeline.Batch {
		frames = append(frames, rig.Frame(rig.WAN, packet(round*pipeline.Batch+i).Bytes()))
	}
	return frames
}

func count(r *rig.Rig, c stats.Counter) int { return int(r.Pipeline.Counters[c]) }

func TestFloodLeavesOthersTheirErrors(t *testing.T) {
	expiring, big := rig.V6.To(rig.Far, 9, 64), rig.V6.To(rig.Thin, 9, 1281)
	expiring.TTL = 1
	eachFlood(t, func(t *testing.T, source func(int) netip.Addr, goodPort int) {
		for _, good := range []rig.Packet{expiring, big} {
			r := floodRig(t, rig.Overlay{})
			for round := range 20 {
				r.Skip(20 * time.Millisecond)
				r.SendFrames(rig.WAN, batchOf(round, func(n int) rig.Packet { p := good; p.Src = source(n); return p })...)
				if round%2 == 1 {
					r.Send(goodPort, good).Count(1)
				}
			}
			// The flood has the rest of 0.4 s at the full rate, and no more than the bursts besides.
			if sent := count(r, stats.ICMPSent); sent < rig.ICMPRate*4/10 || sent > rig.ICMPRate*6/10 {
				t.Errorf("%d errors were sent", sent)
			}
		}
	})
}

func TestFloodLeavesOthersTheirFragmentRate(t *testing.T) {
	eachFlood(t, func(t *testing.T, source func(int) netip.Addr, goodPort int) {
		r, good := floodRig(t, rig.Overlay{PlainIP: true}), rig.V6.To(rig.BehindA, 9, 1280)
		for round := 0; count(r, stats.DropFragmentRate.Counter()) == 0; round++ {
			if round == 100 {
				t.Fatal("the flood was never limited")
			}
			r.SendFrames(rig.WAN, batchOf(round, func(n int) rig.Packet { p := good; p.Src = source(n); return p })...)
		}
		r.Send(goodPort, good).Dropped().Count(2)
	})
}

func TestSweepLeavesOthersTheirNeighbors(t *testing.T) {
	eachFlood(t, func(t *testing.T, source func(int) netip.Addr, goodPort int) {
		r, round := floodRig(t, rig.Overlay{}), 0
		sweep := func() {
			for range 20 {
				round++
				r.SendFrames(rig.WAN, batchOf(round, func(n int) rig.Packet { return datagram(source(n), nth(rig.Core, n), 64) })...)
			}
		}
		sweep()
		packets, want := numbered(rig.V6, rig.Core, rig.Absent, 3)
		if asked := r.Send(goodPort, packets...).Asked; !slices.Equal(asked, []netip.Addr{packets[0].Dst}) {
			t.Errorf("asked for %v", asked)
		}
		stale := rig.V6.To(rig.Core, rig.Stranger, 64)
		if err := r.RIB.SetNeighbor(rig.Core+1, stale.Dst, rig.MAC(rig.Core, rig.Stranger), true); err != nil {
			t.Fatal(err)
		}
		if asked := r.Send(rig.WAN, stale).Asked; !slices.Contains(asked, stale.Dst) {
			t.Errorf("asked for %v, and not the stale neighbour", asked)
		}
		if sweep(); r.Held() != 512 || count(r, stats.PuntsLimited) == 0 {
			t.Errorf("%d packets are held, and %d searches were withheld", r.Held(), count(r, stats.PuntsLimited))
		}
		r.Neighbor(rig.V6, rig.Core, rig.Absent)
		r.Wait(0).Sends(rig.Core, rig.Absent, want...)
	})
}

func TestOneSenderStartsFewSearches(t *testing.T) {
	r, asked := floodRig(t, rig.Overlay{}), 0
	for n := range 300 {
		asked += len(r.Send(rig.WAN, datagram(nth(rig.Outside, 0), nth(rig.Core, n), 64)).Asked)
	}
	if withheld := count(r, stats.PuntsLimited); asked != 256 || withheld != 300-256 {
		t.Errorf("%d searches began, and %d were withheld", asked, withheld)
	}
}

// An APT node reassembles for any sender. The flood runs out of slots with one
// fragment for each datagram, and out of frames with many.
func TestFloodLeavesOthersTheirReassembly(t *testing.T) {
	eachFlood(t, func(t *testing.T, source func(int) netip.Addr, goodPort int) {
		for _, each := range []int{1, 16} {
			r, inner := floodRig(t, rig.Overlay{Outer: rig.V6, PlainIP: true}), rig.V6.To(rig.Far, 9, 1000)
			r.APT(true)
			good := ipInIP(nth(rig.Far, 0), rig.V6.Addr(rig.Core, rig.Router), 50, inner).Split(800)
			r.Send(goodPort, good[0])
			for round := range 64 {
				r.SendFrames(rig.WAN, batchOf(round, func(n int) rig.Packet {
					p := good[0]
					p.Src, p.ID, p.Offset, p.Payload = source(n/each), uint32(n/each), 8+n%each*8, p.Payload[:8]
					return p
				})...)
			}
			if count(r, stats.DropReassemblyFull.Counter()) < 3*1024 {
				t.Error("the flood pushed too little out")
			}
			r.Send(goodPort, good[1]).Sends(rig.Core, rig.Gateway, inner.Hop())
		}
	})
}

func TestFloodLeavesOthersTheirNotices(t *testing.T) {
	eachFlood(t, func(t *testing.T, source func(int) netip.Addr, goodPort int) {
		r := floodRig(t, rig.Overlay{})
		r.Set(rig.V6.Prefix(rig.BehindA), rib.Route{Source: rib.SourceCLI, Kind: fib.Tunnel, Flags: fib.Notify, Hops: []rib.Hop{{Addr: rig.V4.Addr(rig.Core, rig.ServerA)}}})
		for round := range 128 {
			r.SendFrames(rig.WAN, batchOf(round, func(n int) rig.Packet { return datagram(source(n), nth(rig.BehindA, n), 64) })...).Count(pipeline.Batch)
		}
		for host := range 5 {
			good := rig.V6.To(rig.BehindA, host, 64)
			if punts := r.Send(goodPort, good, good).Punts; len(punts) != 1 || count(r, stats.PuntsLimited) == 0 {
				t.Errorf("flow %d gave %d notices, after %d were withheld", host, len(punts), count(r, stats.PuntsLimited))
			}
		}
	})
}

// unread delivers so many batches of a flood, and then three more and one good
// packet while nobody reads the rings.
func unread(r *rig.Rig, rounds int, flood func(n int) rig.Packet, goodPort int, good rig.Packet) rig.Result {
	receive := func(port int, frames ...[]byte) { r.Pipeline.Receive(port, r.Load(frames...)) }
	for round := range rounds {
		r.SendFrames(rig.WAN, batchOf(round, flood)...)
	}
	return r.Step(func() {
		for round := range 3 {
			receive(rig.WAN, batchOf(rounds+round, flood)...)
		}
		receive(goodPort, rig.Frame(goodPort, good.Bytes()))
	})
}

func TestFloodLeavesOthersTheHost(t *testing.T) {
	eachFlood(t, func(t *testing.T, source func(int) netip.Addr, goodPort int) {
		r, good := floodRig(t, rig.Overlay{}), rig.V6.To(rig.WAN, rig.Router, 64)
		got := unread(r, 40, func(n int) rig.Packet { return datagram(source(n), good.Dst, 64) }, goodPort, good)
		if last := got.Host[len(got.Host)-1]; got.Drops[stats.DropHostFull] == 0 || !slices.Equal(last, good.Bytes()) {
			t.Errorf("drops are %v, and the host's last packet is from %s", got.Drops, rig.Decode(last).Src)
		}
	})
}

func TestFloodLeavesOthersTheirControlMessages(t *testing.T) {
	solicit := datagram(netip.IPv6Unspecified(), netip.MustParseAddr("ff02::1:2"), 64).Bytes()
	o := rig.Overlay{Outer: rig.V6}
	for name, c := range map[string]struct {
		vary func(p *rig.Packet, n int)
		good int
	}{
		"a stranger's ports, and a stranger": {func(p *rig.Packet, n int) { p.Src, p.SrcPort = nth(rig.Far, 0), uint16(n) }, rig.Stranger},
		"forged strangers, and a Server":     {func(p *rig.Packet, n int) { p.Src = nth(rig.Far, n) }, rig.ServerB},
		"a Server, and another":              {func(*rig.Packet, int) {}, rig.ServerB},
	} {
		r, good := floodRig(t, o), o.Tunnel(c.good, solicit)
		got := unread(r, 8, func(n int) rig.Packet { p := o.Tunnel(rig.ServerA, solicit); c.vary(&p, n); return p }, rig.WAN, good)
		if last := got.Punts[len(got.Punts)-1].From.Addr(); got.Drops[stats.DropPuntRate] == 0 || last != good.Src {
			t.Errorf("%s: drops are %v, and the last punt is from %s", name, got.Drops, last)
		}
	}
}
