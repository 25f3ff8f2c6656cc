// Package gen is a traffic generator and sink on AF_XDP. It sends stamped UDP
// packets, and measures the loss, order and delay of those that come back.
package gen

import (
	"cmp"
	"context"
	"errors"
	"math"
	"math/rand/v2"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"
)

// A Stream says what the packets look like.
type Stream struct {
	Src, Dst   Range            // of one family; Src defaults to the interface's address
	Sizes      []int            // from ParseSizes
	NextHop    netip.Addr       // defaults to that of Linux's route to Dst.First
	NextHopMAC net.HardwareAddr // defaults to NextHop's
}

// Options name the two ends, either of which may be left out.
type Options struct {
	Send, Sink       string // interfaces
	SendCPU, SinkCPU int    // or AnyCPU
	Stream           Stream
	Drain            time.Duration // how long the sink waits for late packets
}

// A Load says how much to send. It ends at whichever bound comes first.
type Load struct {
	Rate     float64 // packets a second, or 0 for as many as possible
	Count    uint64  // or 0 for no bound but Duration
	Duration time.Duration
}

// A Result is the outcome of a trial. An end that is absent is nil.
type Result struct {
	Sent     *Sent     `json:"sent,omitempty"`
	Received *Received `json:"received,omitempty"`
}

// Sent is the sender's account.
type Sent struct {
	Packets uint64  `json:"packets"`
	Seconds float64 `json:"seconds"`
	Rate    float64 `json:"pps"`
	Bits    float64 `json:"bps"`     // of frames, without preamble or gap
	Dropped uint64  `json:"dropped"` // those of Packets that the interface refused
}

// Received is the sink's account.
type Received struct {
	Packets    uint64   `json:"packets"` // without duplicates
	Rate       float64  `json:"pps"`
	Lost       uint64   `json:"lost"`
	Reordered  uint64   `json:"reordered"`
	Duplicates uint64   `json:"duplicates"`
	Foreign    uint64   `json:"foreign"` // not of this trial
	Overrun    uint64   `json:"overrun"` // dropped because the sink fell behind
	Latency    *Latency `json:"latency_us,omitempty"`
}

// A Generator holds its interfaces from one trial to the next.
type Generator struct {
	options Options
	tx, rx  *port
	builder *builder
	trial   uint16

	sent, received, expected atomic.Uint64
}

// Open takes the interfaces, in the process's network namespace.
func Open(ctx context.Context, o Options) (*Generator, error) {
	g := &Generator{options: o, trial: uint16(rand.Uint32())}
	if err := g.open(ctx); err != nil {
		return nil, errors.Join(err, g.Close())
	}
	return g, nil
}

func (g *Generator) open(ctx context.Context) (err error) {
	o := &g.options
	if o.Send != "" {
		if g.tx, err = inspect(o.Send); err != nil {
			return err
		}
		if err := o.Stream.complete(ctx, g.tx); err != nil {
			return err
		}
		g.builder = newBuilder(o.Stream, g.tx.info.MAC)
		if err := g.tx.openSender(); err != nil {
			return err
		}
	}
	if o.Sink == "" {
		return nil
	}
	if g.rx, err = inspect(o.Sink); err != nil {
		return err
	}
	return g.rx.openSink()
}

// Close gives the interfaces back.
func (g *Generator) Close() error { return errors.Join(g.tx.close(), g.rx.close()) }

// Progress returns the running trial's counts. Any goroutine may call it.
func (g *Generator) Progress() (sent, received uint64) { return g.sent.Load(), g.received.Load() }

// Run makes one trial. If ctx ends first, it returns the result so far. A sink
// by itself takes the load's count as the number of packets to expect.
func (g *Generator) Run(ctx context.Context, load Load) (r Result, err error) {
	g.trial = g.trial%math.MaxUint16 + 1
	g.sent.Store(0)
	g.received.Store(0)
	g.expected.Store(cmp.Or(load.Count, math.MaxUint64))
	switch {
	case g.rx == nil:
		r.Sent, err = g.runSender(ctx, load)
		return r, err
	case g.tx == nil:
		listening, stop := context.WithTimeout(ctx, load.Duration)
		defer stop()
		wait, err := g.startSink(listening, 0)
		if err == nil {
			r.Received = wait(load.Count)
		}
		return r, err
	}

	// Packets in flight at an interrupt are not lost, so the sink outlives ctx.
	listening, stop := context.WithCancel(context.WithoutCancel(ctx))
	defer stop()
	wait, err := g.startSink(listening, g.trial)
	if err != nil {
		return r, err
	}
	r.Sent, err = g.runSender(ctx, load)
	g.expected.Store(g.sent.Load())
	defer time.AfterFunc(g.options.Drain, stop).Stop()
	r.Received = wait(g.sent.Load())
	return r, err
}

func (g *Generator) runSender(ctx context.Context, load Load) (*Sent, error) {
	_, before := g.tx.dropped()
	var took time.Duration
	var err error
	var sender sync.WaitGroup
	sender.Go(func() { took, err = g.send(ctx, load, g.trial) }) // its own goroutine, to be pinned
	if sender.Wait(); err != nil {
		return nil, err
	}
	_, after := g.tx.dropped()
	s := &Sent{Packets: g.sent.Load(), Seconds: took.Seconds(), Dropped: after - before}
	s.Rate = float64(s.Packets) / s.Seconds
	for _, size := range g.options.Stream.Sizes {
		s.Bits += s.Rate * float64(8*size) / float64(len(g.options.Stream.Sizes))
	}
	return s, nil
}

// startSink returns once the sink runs. Its wait takes the number of packets
// sent, as far as that is known.
func (g *Generator) startSink(ctx context.Context, trial uint16) (wait func(sent uint64) *Received, err error) {
	before, _ := g.rx.dropped()
	s, pinned := &sink{trial: trial}, make(chan error)
	var receiver sync.WaitGroup
	receiver.Go(func() {
		err := pin(g.options.SinkCPU)
		if pinned <- err; err == nil {
			g.receive(ctx, s)
		}
	})
	return func(sent uint64) *Received {
		receiver.Wait()
		after, _ := g.rx.dropped()
		r := s.report(sent)
		r.Overrun = after - before
		return r
	}, <-pinned
}

func (s *sink) report(sent uint64) *Received {
	r := &Received{Packets: s.received, Reordered: s.reordered, Duplicates: s.duplicates, Foreign: s.foreign}
	r.Lost = max(sent, s.next, s.received) - s.received
	if s.last > s.first {
		r.Rate = float64(s.received-1) / time.Duration(s.last-s.first).Seconds()
	}
	// A packet that arrived before it left shows that the clocks disagree.
	if s.received > 0 && s.latency.count == s.received {
		r.Latency = s.latency.summary()
	}
	return r
}
