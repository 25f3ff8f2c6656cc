package speaker

import (
	"net/netip"
	"sync"
	"time"

	"github.com/osrg/gobgp/v3/pkg/packet/bgp"

	"cairn/control/internal/bgp/internal/screen"
	"cairn/control/internal/bgp/internal/wire"
)

// Neighbours give GoBGP their routes in turns. That bounds its queues, which
// have no limit of their own, and tells whose message it was if it crashes.

const (
	// turnSize is the most bytes in a turn: about 0.1 s of work.
	turnSize = 64 << 10
	// turnPatience is under a third of the shortest hold time.
	turnPatience = 900 * time.Millisecond
	// refreshRest is how many times longer than a ROUTE-REFRESH took the next must
	// wait. Each has GoBGP walk its whole table.
	refreshRest = 4
)

type turn struct {
	refresh       bool // it begins with a ROUTE-REFRESH
	granted, over chan struct{}

	// The reader's, until it closes over.
	begun bool
	ended familySet // End-of-RIB
}

// awaitTurn reports whether the turn has come, and does not wait long.
func (g *guard) awaitTurn(refresh bool) bool {
	if g.turn == nil {
		g.turn = &turn{refresh: refresh, granted: make(chan struct{}), over: make(chan struct{})}
		g.turns <- g.turn // the last was granted, so there is room
	}
	if !g.turn.begun {
		select {
		case <-g.turn.granted:
			g.turn.begun = true
		case <-g.closed:
		case <-time.After(turnPatience):
		}
	}
	return g.turn.begun
}

// leaveTurn ends a turn unless its next message is at hand, and no ROUTE-REFRESH.
func (g *guard) leaveTurn() {
	if g.turn == nil || !g.turn.begun {
		return
	}
	if rest, _ := g.in.Peek(g.in.Buffered()); len(rest) >= screen.HeaderSize && screen.Type(rest) != bgp.BGP_MSG_ROUTE_REFRESH {
		if length, _ := screen.Length(rest); length <= len(rest) {
			return
		}
	}
	close(g.turn.over)
	g.turn = nil
}

// takeTurns serves the reader for as long as the connection lasts.
func (g *guard) takeTurns() {
	rested := make(chan struct{})
	close(rested)
	for {
		var t *turn
		select {
		case t = <-g.turns:
		case <-g.closed:
			return
		}
		if t.refresh {
			select {
			case <-rested:
			case <-g.closed:
				return
			}
		}
		if took := g.take(t); t.refresh {
			rested = make(chan struct{})
			go g.rest(refreshRest*took, rested)
		}
		g.checkTable()
	}
}

// rest follows a ROUTE-REFRESH. It lasts until the answer has left the queue too,
// where it counts as one change however large it is.
func (g *guard) rest(atLeast time.Duration, rested chan<- struct{}) {
	var unsent queue
	g.speaker.loop.run(func() { unsent = g.peer.unsent() })
	for wait := atLeast; ; wait = 20 * time.Millisecond {
		select {
		case <-time.After(wait):
		case <-g.closed:
			return
		}
		if unsent.Len() == 0 {
			close(rested)
			return
		}
	}
}

// take returns when the feed has all that the neighbour said in its turn.
func (g *guard) take(t *turn) time.Duration {
	s := g.speaker
	s.floor <- struct{}{}
	s.loop.step() // if it is stuck already, that is not this neighbour's doing
	s.slate.Set(wire.InTurn, g.neighbor.Address)
	yield := sync.OnceFunc(func() {
		s.slate.Set(wire.InTurn, netip.Addr{})
		<-s.floor
	})
	defer yield()
	began := time.Now()
	close(t.granted)

	// GoBGP stops reading if it finds fault itself, and may be slow to close.
	impatience := time.AfterFunc(turnPatience, yield)
	var ended familySet
	select {
	case <-t.over:
		ended = t.ended
	case <-g.closed:
	}
	impatience.Stop()

	s.loop.after(g.peer.incoming, func() { s.review(g.neighbor.Address, g.peer) })
	s.drain()
	if ended != 0 {
		g.update(func(session *session) { session.ended |= ended })
		s.checkProgress()
		s.feed.flush()
	}
	return time.Since(began)
}
