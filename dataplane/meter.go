package dataplane

import (
	"sync/atomic"
	"time"

	"cairn/internal/stats"
)

// stuckAfter is how long a worker may be awake, or summoned, without a beat.
const stuckAfter = 5 * time.Second

// meter measures a worker's load. It times whole stretches of rounds that found
// packets, since reading the clock costs as much as forwarding a packet.
type meter struct {
	packets, busy int64 // the worker's own

	shownPackets, shownBusy atomic.Int64
	started                 atomic.Int64
	lastBeat                atomic.Int64 // zero while asleep or not running
}

// add records a stretch of so many nanoseconds. One with no packets was idle.
func (m *meter) add(packets int, duration int64) {
	if packets > 0 {
		m.packets += int64(packets)
		m.busy += duration
	}
}

func (m *meter) publish() {
	m.shownPackets.Store(m.packets)
	m.shownBusy.Store(m.busy)
}

func (m *meter) beat(now int64) { m.lastBeat.Store(now) }

func (m *meter) rest() { m.lastBeat.Store(0) }

// expect starts the clock for a sleeping worker that is about to be woken.
func (m *meter) expect(now int64) { m.lastBeat.CompareAndSwap(0, now) }

// read may be called from any goroutine.
func (m *meter) read(now int64) stats.Worker {
	s := stats.Worker{Packets: uint64(m.shownPackets.Load()), Busy: time.Duration(m.shownBusy.Load())}
	if started := m.started.Load(); started != 0 {
		s.Running = time.Duration(max(now-started, 0))
	}
	beat := m.lastBeat.Load()
	s.Stuck = beat != 0 && time.Duration(now-beat) >= stuckAfter
	return s
}
