package pipeline_test

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"cairn/dataplane/internal/pipeline"
	"cairn/dataplane/internal/pipeline/rig"
	"cairn/internal/api"
	"cairn/internal/fib"
	"cairn/internal/ila"
	"cairn/internal/netaddr"
	"cairn/internal/stats"
	"cairn/internal/tap"
	"cairn/ringbuf"
)

func tapped(r *rig.Rig, trace bool, request api.Tap) *tap.Session {
	probe := tap.NewProbe(tap.Options{Tap: request, Trace: trace, Port: tap.AnyPort}, r.Pipeline.UMEM.Frames())
	r.Pipeline.Tap.Store(probe)
	return &tap.Session{Probes: []*tap.Probe{probe}, Ports: []string{"wan", "core", "narrow"}}
}

// expectStages checks the stages of each trace, and returns the last one's steps.
func expectStages(t *testing.T, s *tap.Session, want ...string) (steps []api.Step) {
	t.Helper()
	var got []string
	for _, trace := range s.Traces() {
		var stages []string
		for _, step := range trace.Steps {
			stages = append(stages, step.Stage)
		}
		got, steps = append(got, strings.Join(stages, " ")), trace.Steps
	}
	if !slices.Equal(got, want) {
		t.Fatalf("traces:\n got %q\nwant %q", got, want)
	}
	return steps
}

func TestTraceStages(t *testing.T) {
	eachFamily(t, func(t *testing.T, r *rig.Rig, f rig.Family) {
		s := tapped(r, true, api.Tap{Filter: api.Filter{Port: 5000}})
		r.Send(rig.WAN, f.To(rig.Unrouted, 9, 64))
		if steps := expectStages(t, s, "input lookup drop icmp-error lookup output"); steps[2].Reason != "no-route" || steps[5].Part != 1 {
			t.Errorf("steps are %+v", steps)
		}

		r.Send(rig.Core, r.Tunnel(rig.ServerA, f.To(rig.BehindB, 9, 64).Bytes()))
		expectStages(t, s, "input lookup decapsulate lookup encapsulate output")
		r.Send(rig.Core, r.Tunnel(rig.ServerA, f.To(rig.Core, rig.Router, 64).Bytes()))
		expectStages(t, s, "input lookup decapsulate lookup to-host")
		r.Send(rig.WAN, f.To(rig.BehindA, 9, 1500))
		expectStages(t, s, "input lookup encapsulate fragment piece output piece output")
		r.Send(rig.Core, r.Tunnel(rig.ServerA, f.To(rig.Outside, 9, 1400).Bytes()).Split(800)...)
		expectStages(t, s, "input lookup reassemble reassembled lookup decapsulate lookup output")

		r.Send(rig.WAN, f.To(rig.Core, rig.Absent, 64))
		r.Wait(2 * time.Second)
		expectStages(t, s)
		r.Neighbor(f, rig.Core, rig.Absent)
		r.Wait(0)
		if release := expectStages(t, s, "input lookup hold release lookup output")[3]; release.Elapsed != 2*time.Second {
			t.Errorf("released after %v", release.Elapsed)
		}

		r.Route(f.Prefix(rig.Thin), fib.Forward, f.Addr(rig.Core, rig.Gateway), f.Addr(rig.Narrow, rig.Gateway))
		for host := range 20 {
			r.Send(rig.WAN, f.To(rig.Thin, 1+host, 64))
			if steps := expectStages(t, s, "input lookup group output"); steps[2].Interface != steps[3].Interface {
				t.Fatalf("the member shown is not the one used: %+v", steps)
			}
		}
	})
}

func TestTraceILA(t *testing.T) {
	r := rig.New(t, rig.Overlay{})
	r.Domain(rig.V6.Prefix(rig.SIR), ila.NoAction)
	r.Route(netaddr.Host(rig.V6.Addr(rig.SIR, 9)), fib.Translate, rig.V6.Addr(rig.Far, 0))
	s := tapped(r, true, api.Tap{})
	r.Send(rig.WAN, rig.V6.To(rig.Locator, 9, 64))
	expectStages(t, s, "input lookup ila-restore lookup ila-translate output")
}

func TestHeldPacketOutlivesItsTrace(t *testing.T) {
	r, p := rig.New(t, rig.Overlay{}), rig.V4.To(rig.Core, rig.Absent, 64)
	first := tapped(r, true, api.Tap{})
	if r.Send(rig.WAN, p); first.Unfinished() != 1 {
		t.Fatalf("%d are unfinished", first.Unfinished())
	}
	second := tapped(r, true, api.Tap{})
	r.Neighbor(rig.V4, rig.Core, rig.Absent)
	r.Wait(0).Sends(rig.Core, rig.Absent, p.Hop())
	expectStages(t, second)
}

// Whatever arrives, a tap changes no byte, order or counter, and misses nothing.
func TestTapChangesNothing(t *testing.T) {
	for i, request := range []api.Tap{{}, {}, {Filter: api.Filter{Dst: rig.V4.Prefix(rig.BehindB)}}, {Filter: api.Filter{Src: rig.V6.Prefix(rig.Outside)}}} {
		o := rig.Overlay{Outer: rig.Families[i%2]}
		watched, plain := rig.New(t, o), rig.New(t, o)
		plain.Pipeline.Shadow(watched.Pipeline)
		s := tapped(watched, i > 0, request)
		var seeds [][]byte
		for _, f := range rig.Families {
			for _, subnet := range []int{rig.Far, rig.Thin, rig.Core, rig.BehindB, rig.NoEP} {
				for _, size := range []int{48, 1500} {
					inner := f.To(subnet, 9, size).Bytes()
					outer := o.Tunnel(rig.ServerA, inner)
					seeds = append(seeds, inner, outer.Bytes())
					for _, piece := range outer.Split(800) {
						seeds = append(seeds, piece.Bytes())
					}
				}
			}
		}
		random, matches, reported := rand.New(rand.NewPCG(9, uint64(i))), 0, 0
		read := func() {
			for n := -1; n != 0; reported += n {
				n = len(s.Traces()) + len(s.Frames())
			}
		}
		for range 100 {
			frames := make([][]byte, pipeline.Batch)
			for i := range frames {
				ip := mutate(random, seeds[random.IntN(len(seeds))])
				if frames[i] = rig.Frame(rig.WAN, ip); tap.Match(&request.Filter, frames[i][14:]) {
					matches++
				}
			}
			got, want := watched.SendFrames(rig.WAN, frames...), plain.SendFrames(rig.WAN, frames...)
			same := func(a, b rig.Sent) bool { return a.Port == b.Port && bytes.Equal(a.Frame, b.Frame) }
			if !slices.EqualFunc(got.Out, want.Out, same) || !slices.Equal(watched.Pipeline.Counters, plain.Pipeline.Counters) {
				t.Fatalf("tap %d changed what was sent or counted", i)
			}
			watched.Wait(100 * time.Millisecond)
			plain.Wait(100 * time.Millisecond)
			read()
		}
		watched.Wait(10 * time.Second)
		read()
		if c := watched.Pipeline.Counters; i == 0 {
			matches += int(c.Total(stats.TxPackets) + c.Dropped())
		}
		if matches == 0 || reported != matches || s.Unfinished() != 0 {
			t.Errorf("tap %d: %d matches, %d reported, %d lost, %d unfinished", i, matches, reported, s.Lost(), s.Unfinished())
		}
	}
}

func TestFullTapCountsLossesAndAllocatesNothing(t *testing.T) {
	for trace, room := range map[bool]int{true: tap.JourneyRing, false: tap.FrameRing} {
		r := rig.New(t, rig.Overlay{})
		s, p := tapped(r, trace, api.Tap{}), r.Pipeline
		frames := [][]byte{rig.Frame(rig.WAN, rig.V4.To(rig.BehindA, 9, 64).Bytes()), rig.Frame(rig.WAN, rig.V6.To(rig.Unrouted, 9, 64).Bytes())}
		descs := make([]ringbuf.Desc, 1)
		r.Step(func() {
			allocations := testing.AllocsPerRun(1, func() {
				for i := range room {
					addr, _ := p.UMEM.Alloc()
					descs[0] = ringbuf.Desc{Addr: addr + ringbuf.Headroom, Len: uint32(copy(p.UMEM.Bytes()[addr+ringbuf.Headroom:], frames[i%2]))}
					p.Receive(rig.WAN, descs)
					for port := range rig.Ports {
						p.Sent(port, 0, stats.DropPortDown)
					}
				}
			})
			if allocations != 0 {
				t.Errorf("%v allocations", allocations)
			}
		})
		want := p.Counters.Total(stats.RxPackets) - uint64(room)
		if !trace {
			want += p.Counters.Dropped()
		}
		if lost := s.Lost(); lost != want {
			t.Errorf("trace %v: %d lost, want %d", trace, lost, want)
		}
	}
}

func TestCaptureOfAnUnwrappedDrop(t *testing.T) {
	r, inner := rig.New(t, rig.Overlay{}), rig.V6.To(rig.BehindA, 9, 64).Bytes()
	s := tapped(r, false, api.Tap{Drops: true})
	r.Send(rig.Core, r.Tunnel(rig.ServerA, inner))
	frames, want := s.Frames(), slices.Concat(make([]byte, 12), []byte{0x86, 0xdd}, inner)
	if len(frames) != 1 || !bytes.Equal(frames[0].Data, want) || frames[0].Reason != "tunnel-back-to-sender" || frames[0].Interface != "core" {
		t.Fatalf("captured %d frames: %+v", len(frames), frames)
	}
}

// What lies before a translated packet, or after a runt, is left over from others.
func TestCaptureShowsNoStaleBytes(t *testing.T) {
	r := tenantRig(t, nil)
	s := tapped(r, false, api.Tap{Drops: true})
	r.Send(rig.WAN, datagram(own4(here), own4(77), 100))
	r.SendFrames(rig.WAN, []byte{2})
	frames := s.Frames()
	for i, want := range [][14]byte{{12: 0x86, 13: 0xdd}, {2}} {
		if got := [14]byte(frames[i].Data); got != want {
			t.Errorf("frame %d begins %x, want %x", i, got, want)
		}
	}
}

func TestTraceEndsAtAHandOver(t *testing.T) {
	r, ring := rig.New(t, rig.Overlay{}), pipeline.NewRing(1)
	s, p := tapped(r, true, api.Tap{}), r.Pipeline
	frame := rig.Frame(rig.WAN, rig.V4.To(rig.Far, 9, 64).Bytes())
	r.Step(func() {
		for range 2 {
			addr, _ := p.UMEM.Alloc()
			p.Receive(rig.WAN, []ringbuf.Desc{{Addr: addr + ringbuf.Headroom, Len: uint32(copy(p.UMEM.Bytes()[addr+ringbuf.Headroom:], frame))}})
		}
		p.HandOver(rig.Core, ring)
		ring.Drain(1, p.TakeOver)
	}).Dropped(stats.DropTxFull).Count(1)
	expectStages(t, s, "input lookup output", "input lookup drop")
}
