// Package tap carries what workers see to `cairn trace` and `cairn capture`.
//
// Each worker writes to a Probe of its own, which never blocks or allocates:
// what does not fit is counted as lost. One goroutine reads them all.
package tap

import (
	"cmp"
	"slices"
	"sync/atomic"
	"time"

	"cairn/internal/api"
	"cairn/internal/stats"
	"cairn/ringbuf"
)

// The sizes of a worker's rings.
const (
	FrameRing   = 4096
	JourneyRing = 1024
)

// AnyPort is the Port of options that name no interface.
const AnyPort = -1

// Options say what a tap looks for.
type Options struct {
	api.Tap
	Trace bool // follow packets, rather than copy frames
	Port  int  // the number of Interface
}

// Frame is a copy of a frame that was received, sent or dropped.
type Frame struct {
	Time     int64 // Unix nanoseconds
	Port     uint8
	Outbound bool
	Dropped  bool
	Reason   stats.Drop
	Length   int
	kept     int
	data     [4096]byte
}

// Probe is one worker's part of a tap.
type Probe struct {
	Options
	frames   *ringbuf.SPSC[Frame]
	journeys *ringbuf.SPSC[Journey]
	lost     atomic.Uint64
	open     atomic.Int64 // journeys under way

	// The rest belongs to the worker.
	reported  uint64
	followers []follower // by frame of the UMEM
	spare     []*Journey
}

// NewProbe returns a probe for a worker with so many frames in its UMEM.
func NewProbe(o Options, frames int) *Probe {
	if !o.RX && !o.TX && !o.Drops {
		o.RX, o.TX, o.Drops = true, true, true
	}
	if !o.Trace {
		return &Probe{Options: o, frames: ringbuf.NewSPSC[Frame](FrameRing)}
	}
	p := &Probe{Options: o, journeys: ringbuf.NewSPSC[Journey](JourneyRing), followers: make([]follower, frames)}
	pool := make([]Journey, JourneyRing)
	for i := range pool {
		p.spare = append(p.spare, &pool[i])
	}
	return p
}

// Wants reports whether the tap has use for an IP packet on a port.
func (p *Probe) Wants(port int, ip []byte) bool {
	return !p.satisfied() && (p.Port == AnyPort || p.Port == port) && Match(&p.Filter, ip)
}

// satisfied lets a worker rest once it alone has supplied the count.
func (p *Probe) satisfied() bool { return p.Count != 0 && p.reported >= p.Count }

// Copy captures a frame, given in two parts. It returns nil if there is no
// room; otherwise the caller fills in the rest and calls Commit.
func (p *Probe) Copy(port int, ethernet, payload []byte) *Frame {
	f := p.frames.Reserve()
	if f == nil {
		p.lost.Add(1)
		return nil
	}
	f.Time, f.Port, f.Length = time.Now().UnixNano(), uint8(port), len(ethernet)+len(payload)
	f.Outbound, f.Dropped = false, false
	room := f.data[:]
	if p.Snaplen != 0 {
		room = room[:min(p.Snaplen, uint32(len(room)))]
	}
	f.kept = copy(room, ethernet)
	f.kept += copy(room[f.kept:], payload)
	return f
}

// Commit publishes the frame that Copy returned.
func (p *Probe) Commit() {
	p.reported++
	p.frames.Commit()
}

// Session is the reading end of a tap.
type Session struct {
	Probes []*Probe // by worker
	Ports  []string // the interfaces' names
	Close  func()   // turns the tap off
}

// readLimit bounds what one read takes from a worker, so that all get a turn.
const readLimit = 256

// Frames takes captured frames, oldest first.
func (s *Session) Frames() (frames []*api.Frame) {
	for _, p := range s.Probes {
		drain(p.frames, func(f *Frame) {
			out := &api.Frame{
				Time: time.Unix(0, f.Time), Interface: s.Ports[f.Port], Direction: api.DirectionRX,
				Length: f.Length, Data: slices.Clone(f.data[:f.kept]),
			}
			if f.Outbound {
				out.Direction = api.DirectionTX
			}
			if f.Dropped {
				out.Reason, out.Meaning = f.Reason.String(), f.Reason.Help()
			}
			frames = append(frames, out)
		})
	}
	slices.SortStableFunc(frames, func(a, b *api.Frame) int { return a.Time.Compare(b.Time) })
	return frames
}

// Traces takes finished journeys, oldest first.
func (s *Session) Traces() (traces []*api.Trace) {
	for worker, p := range s.Probes {
		drain(p.journeys, func(j *Journey) {
			t := &api.Trace{Time: time.Unix(0, j.time), Worker: worker, Omitted: j.omitted}
			for i := range j.steps[:j.count] {
				t.Steps = append(t.Steps, j.steps[i].report(s.Ports, j.steps[0].Clock))
			}
			slices.SortStableFunc(t.Steps, func(a, b api.Step) int { return cmp.Compare(a.Part, b.Part) })
			traces = append(traces, t)
		})
	}
	slices.SortStableFunc(traces, func(a, b *api.Trace) int { return a.Time.Compare(b.Time) })
	return traces
}

func drain[T any](ring *ringbuf.SPSC[T], take func(*T)) {
	for n := 0; ring != nil && n < readLimit && ring.Peek() != nil; n++ {
		take(ring.Peek())
		ring.Release()
	}
}

// Lost returns how many matches have found no room since it was last called.
func (s *Session) Lost() (n uint64) {
	for _, p := range s.Probes {
		n += p.lost.Swap(0)
	}
	return n
}

// Unfinished returns how many traced packets are still in a pipeline.
func (s *Session) Unfinished() (n int64) {
	for _, p := range s.Probes {
		n += p.open.Load()
	}
	return n
}
