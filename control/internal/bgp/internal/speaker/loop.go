package speaker

import (
	"context"
	"time"

	api "github.com/osrg/gobgp/v3/api"
	"github.com/osrg/gobgp/v3/pkg/server"

	"cairn/control/internal/bgp/internal/wire"
)

// A loop runs our code on GoBGP's main goroutine, between two of its steps. Only
// there may its tables be touched.
type loop struct {
	bgp  *server.BgpServer
	jobs chan func()

	each func() // after every step
	next func() // after this one; set from within it
}

// Observe is GoBGP's hook for timing its steps.
func (l *loop) Observe(server.FSMOperation, time.Duration, time.Duration) {
	if next := l.next; next != nil {
		l.next = nil
		next()
	}
	select {
	case job := <-l.jobs:
		job()
	default:
	}
	l.each()
}

// step returns when the loop has taken one.
func (l *loop) step() {
	_, _ = l.bgp.GetBgp(context.Background(), &api.GetBgpRequest{}) // an error is an answer too
}

// run waits for the loop to do a job.
func (l *loop) run(job func()) {
	done := make(chan struct{})
	l.jobs <- func() { job(); close(done) }
	l.step()
	<-done
}

// after is run, once the loop has handled all that is in a queue.
func (l *loop) after(q queue, job func()) {
	const few = 16
	for n := q.Len(); n > 0; n = q.Len() {
		if n > few {
			time.Sleep(time.Millisecond)
		} else {
			l.step() // keeps pace exactly, but would slow a long queue
		}
	}
	l.run(job)
}

// beat tells the parent that the child runs, and whether the loop has answered or
// put out an event. One step, such as dropping a full table, can last many seconds.
func (s *speaker) beat(ticks <-chan time.Time) {
	answered := make(chan struct{})
	go func() {
		for {
			s.loop.step()
			answered <- struct{}{}
		}
	}()
	var before uint64
	for range ticks {
		events := s.tableEvents.Load()
		beat := &wire.Beat{Stalled: events == before}
		select {
		case <-answered:
			beat.Stalled = false
		default:
		}
		before = events
		s.parent.send(wire.Message{Beat: beat})
	}
}
