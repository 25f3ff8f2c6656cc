// Package rig runs a pipeline in memory for tests: real tables, a real UMEM
// and a clock that moves only when told to.
//
//	Outside ── WAN ──┐        ┌── Core ── Far, ServerA, ServerB
//	                 ├ router ┤
//	  Thin ── Narrow ┘        └── the host's own stack
//
// After every step it checks that no frame and no count has gone astray.
package rig

import (
	"bytes"
	"slices"
	"testing"
	"time"

	"cairn/dataplane/internal/pipeline"
	"cairn/internal/fib"
	"cairn/internal/stats"
	"cairn/lpm"
	"cairn/ringbuf"
)

const (
	frameSize = 2048
	// Capacity is the size of the largest packet that a frame holds.
	Capacity = frameSize - ringbuf.Headroom - 14
	// ICMPRate is the pipeline's limit, in errors a second.
	ICMPRate = 1000
)

// Rig is a pipeline with its surroundings.
type Rig struct {
	*Network
	Pipeline *pipeline.Pipeline
	now      time.Duration
	tables   *lpm.Reader[fib.Tables]
	poison   []byte // fills frames before use, so that a byte left unwritten shows
	guards   int    // frames that are never used
}

// New returns a rig that lasts as long as the test.
func New(tb testing.TB, o Overlay) *Rig {
	r := detached(tb, pipeline.MaxHeld+512, 0xa5)
	r.Network = NewNetwork(tb, o)
	r.tables = r.RIB.Tables().Reader()
	tb.Cleanup(func() {
		defer r.tables.Close()
		if !tb.Failed() {
			r.checkNothingStays()
		}
	})
	return r
}

// detached returns a rig with no network.
func detached(tb testing.TB, frames int, poison byte) *Rig {
	umem, err := ringbuf.NewUMEM(frames, frameSize)
	if err != nil {
		tb.Fatal(err)
	}
	tb.Cleanup(func() { _ = umem.Close() })
	r := &Rig{poison: bytes.Repeat([]byte{poison}, frameSize)}
	r.Pipeline = pipeline.New(pipeline.Config{
		UMEM: umem, PartialChecksums: make([]bool, Ports), Workers: 1, ICMPRate: ICMPRate,
		Clock: func() int64 { return int64(r.now) }, Host: pipeline.NewRing(128), Punts: pipeline.NewRing(64),
	})
	return r
}

// Send delivers packets on a port, as one batch.
func (r *Rig) Send(port int, packets ...Packet) Result {
	r.tb.Helper()
	frames := make([][]byte, len(packets))
	for i, p := range packets {
		frames[i] = Frame(port, p.Bytes())
	}
	return r.SendFrames(port, frames...)
}

// SendFrames delivers Ethernet frames on a port, as one batch.
func (r *Rig) SendFrames(port int, frames ...[]byte) Result {
	r.tb.Helper()
	descs := r.Load(frames...)
	return r.Step(func() { r.Pipeline.Receive(port, descs) })
}

// Load puts Ethernet frames in the UMEM, as a port does.
func (r *Rig) Load(frames ...[]byte) []ringbuf.Desc {
	umem := r.Pipeline.UMEM
	descs := make([]ringbuf.Desc, len(frames))
	for i, addr := range r.poisoned(len(frames)) {
		descs[i] = ringbuf.Desc{Addr: addr + ringbuf.Headroom, Len: uint32(len(frames[i]))}
		copy(umem.Bytes()[descs[i].Addr:addr+frameSize], frames[i])
	}
	for _, addr := range r.poisoned(min(4, umem.Available())) {
		umem.Free(addr)
	}
	return descs
}

func (r *Rig) poisoned(n int) []uint64 {
	frames := make([]uint64, n)
	for i := range frames {
		var ok bool
		if frames[i], ok = r.Pipeline.UMEM.Alloc(); !ok {
			r.tb.Fatal("no frame is free")
		}
		copy(r.Pipeline.UMEM.Bytes()[frames[i]:], r.poison)
	}
	return frames
}

// Skip moves the clock on with no tick.
func (r *Rig) Skip(d time.Duration) { r.now += d }

// Wait moves the clock on, tick by tick.
func (r *Rig) Wait(d time.Duration) Result {
	r.tb.Helper()
	return r.Step(func() {
		for ; d > 0; d -= pipeline.TickInterval {
			r.Skip(min(d, pipeline.TickInterval))
			if r.Pipeline.Holding() {
				r.Pipeline.Tick()
			}
		}
	})
}

// Step gives the pipeline the latest tables, calls do and gathers what came of
// it. Commit comes first, so a test need not call it.
func (r *Rig) Step(do func()) Result {
	r.tb.Helper()
	r.Commit()
	p, result := r.Pipeline, Result{tb: r.tb, Drops: Drops{}}
	before := slices.Clone(p.Counters)
	p.Use(r.tables.Enter())
	do()
	r.tables.Leave()
	for port := range Ports {
		frames := p.Output(port)
		for _, d := range frames {
			result.Out = append(result.Out, Sent{port, slices.Clone(p.UMEM.Bytes()[d.Addr:][:d.Len])})
			if d.Addr%frameSize+uint64(d.Len) > frameSize {
				r.tb.Fatalf("%d bytes at %#x overrun their frame", d.Len, d.Addr)
			}
			p.UMEM.Free(d.Addr)
		}
		p.Sent(port, len(frames), stats.DropTxFull)
	}
	p.Host.Drain(p.Host.Len(), func(m *pipeline.Message) { result.Host = append(result.Host, slices.Clone(m.Bytes())) })
	p.Punts.Drain(p.Punts.Len(), func(m *pipeline.Message) {
		if punt := m.Punt(); punt.Kind == fib.PuntResolve || punt.Kind == fib.PuntConfirm {
			result.Asked, result.Arrivals = append(result.Asked, punt.To), append(result.Arrivals, punt.Arrival)
		} else {
			punt.Packet = slices.Clone(punt.Packet)
			result.Punts = append(result.Punts, punt)
		}
	})
	for reason := range stats.Drops {
		if n := p.Counters[reason.Counter()] - before[reason.Counter()]; n > 0 {
			result.Drops[reason] = int(n)
		}
	}
	Balanced(r.tb, p.Counters)
	if out := p.UMEM.Frames() - r.guards - p.UMEM.Available(); out != r.Held() || out > pipeline.MaxHeld {
		r.tb.Fatalf("%d frames are in use, and %d counted as held", out, r.Held())
	}
	if r.guards > 0 {
		r.scrub()
	}
	return result
}

// Held returns how many packets wait for a neighbour or for fragments.
func (r *Rig) Held() int { return int(r.Pipeline.Counters[stats.Held]) }

// Balanced checks the identity that package stats promises.
func Balanced(tb testing.TB, c stats.Set) {
	tb.Helper()
	in := c.Total(stats.RxPackets) + c[stats.Generated]
	if out := c.Total(stats.TxPackets) + c[stats.Consumed] + c.Dropped() + c[stats.Held]; in != out {
		tb.Fatalf("%d packets came in, and %d are accounted for", in, out)
	}
}

// checkNothingStays lets held packets, and then the errors about them, time
// out. Every frame must then be free, and only once.
func (r *Rig) checkNothingStays() {
	r.Wait(10 * time.Second)
	umem := r.Pipeline.UMEM
	var free []uint64
	for addr, ok := umem.Alloc(); ok; addr, ok = umem.Alloc() {
		free = append(free, addr)
	}
	r.giveBack(free)
	slices.Sort(free)
	if n := len(slices.Compact(free)); n != umem.Frames()-r.guards {
		r.tb.Errorf("%d distinct frames of %d are free at the end", n, umem.Frames()-r.guards)
	}
}

// giveBack frees frames so that Alloc gives them in the same order again.
func (r *Rig) giveBack(frames []uint64) {
	for _, addr := range slices.Backward(frames) {
		r.Pipeline.UMEM.Free(addr)
	}
}
