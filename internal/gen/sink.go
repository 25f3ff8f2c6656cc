package gen

import (
	"context"
	"time"

	"golang.org/x/sys/unix"

	"cairn/ringbuf"
)

const (
	// linger is how long an idle sink polls on. Waking it costs the sender time.
	linger = 200 * time.Microsecond
	// napMillis bounds a sleep, so that the sink notices the end of a trial.
	napMillis = 10
)

// A sink counts one trial's packets.
type sink struct {
	tally
	trial   uint16 // or 0, to follow the first that arrives
	foreign uint64
}

func (s *sink) take(frame []byte, now uint64) {
	stamp, ok := readStamp(frame)
	if ok && s.trial == 0 {
		s.trial = stamp.trial
	}
	if ok && stamp.trial == s.trial {
		s.add(stamp, now)
	} else {
		s.foreign++
	}
}

// receive feeds s until ctx ends and the rings are empty, or until all the
// expected packets have come.
func (g *Generator) receive(ctx context.Context, s *sink) {
	umem := g.rx.umem
	mem := umem.Bytes()
	var descs [batch]ringbuf.Desc
	var fds []unix.PollFd
	for _, socket := range g.rx.sockets {
		fds = append(fds, unix.PollFd{Fd: int32(socket.FD()), Events: unix.POLLIN})
	}
	lastBusy := time.Now()
	// Traffic may never pause, so only a ring's worth is read after the end.
	for rounds := sinkRing / batch; rounds > 0 && s.received < g.expected.Load(); {
		if ctx.Err() != nil {
			rounds--
		}
		for _, socket := range g.rx.sockets {
			frames := descs[:socket.Receive(descs[:])]
			if len(frames) == 0 {
				continue
			}
			lastBusy = time.Now()
			for _, d := range frames {
				s.take(mem[d.Addr:][:d.Len], uint64(lastBusy.UnixNano()))
				umem.Free(d.Addr)
			}
			g.received.Store(s.received)
		}
		if ctx.Err() == nil && time.Since(lastBusy) > linger {
			_, _ = unix.Poll(fds, napMillis) // an early return only costs a round
		}
	}
}
