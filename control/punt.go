package control

import (
	"slices"
	"sync/atomic"
	"time"

	"cairn/internal/fib"
)

const (
	puntBacklog = 4096
	// puntsPerCommit spreads the cost of a commit, and bounds how long the first
	// of them waits for its reply.
	puntsPerCommit = 256
)

// lostPunts counts those that found the backlog full.
type lostPunts struct{ overlay, apt atomic.Uint64 }

// isForAPT goes by the sender: only APT's tunnels have no port.
func isForAPT(p fib.Punt) bool {
	return p.Kind == fib.PuntNotify && p.From.IsValid() && p.From.Port() == 0
}

// request takes a worker's punt, off the control goroutine, which has no part
// in finding neighbours.
func (d *daemon) request(p fib.Punt) {
	switch p.Kind {
	case fib.PuntResolve:
		d.kernel.Seek(p.Arrival, d.linkOf(p.Port), p.To)
	case fib.PuntConfirm:
		d.kernel.Resolve(d.linkOf(p.Port), p.To)
	default:
		d.punt(p)
	}
}

// punt takes a packet for a state machine, off the control goroutine. It never waits,
// since the host's packets share its caller.
func (d *daemon) punt(p fib.Punt) {
	// A notice comes again with the next packet, and anyone can forge a stranger's
	// message, so both leave room for the messages of known neighbours.
	if (p.Kind == fib.PuntControl && !p.Stranger) || len(d.punts) < puntBacklog/2 {
		p.Packet = slices.Clone(p.Packet)
		select {
		case d.punts <- p:
			return
		default:
		}
	}
	if isForAPT(p) {
		d.lostPunts.apt.Add(1)
	} else {
		d.lostPunts.overlay.Add(1)
	}
}

// handlePunts takes one punt and those that are waiting behind it.
func (d *daemon) handlePunts(first fib.Punt) {
	now := time.Now()
	drain(first, d.punts, puntsPerCommit, func(p fib.Punt) {
		switch {
		case d.apt != nil && isForAPT(p):
			d.apt.sameRoutes = true
			d.apt.machine.Notice(now, p.From.Addr(), p.To)
		case d.overlay != nil: // a reload may have removed it
			d.overlay.machine.Handle(now, p)
		}
	})
}

// drain handles what has been received and what is waiting behind it, up to most
// in all. The caller must be the channel's only receiver.
func drain[T any](first T, waiting <-chan T, most int, handle func(T)) {
	handle(first)
	for range min(len(waiting), most-1) {
		handle(<-waiting)
	}
}
