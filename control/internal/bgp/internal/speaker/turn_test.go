package speaker

import (
	"slices"
	"testing"
	"time"

	"github.com/osrg/gobgp/v3/pkg/config/oc"
	"github.com/osrg/gobgp/v3/pkg/packet/bgp"

	"cairn/control/internal/bgp/internal/wire"
	"cairn/internal/config"
	"cairn/internal/lab/labtest"
)

// stick has the loop stop until the function that it returns is called.
func (r *rig) stick() (release func()) {
	stuck, released := make(chan struct{}), make(chan struct{})
	go r.loop.run(func() { close(stuck); <-released })
	<-stuck
	return func() { close(released) }
}

// heard counts the messages that GoBGP has read from the first neighbour.
func (r *rig) heard() oc.Received {
	session, _ := r.sessions.get(address(1))
	p := session.guard.peer
	p.lock.RLock()
	defer p.lock.RUnlock()
	return p.config.State.Messages.Received
}

func TestStuckLoopIsReportedAndBlamedOnNobody(t *testing.T) {
	r := newRig(t, config.KindILA)
	ticks := make(chan time.Time)
	defer close(ticks)
	go r.beat(ticks)
	beats := func(stalled bool) {
		t.Helper()
		labtest.Eventually(t, "a heartbeat that tells of the loop", func() bool {
			ticks <- time.Time{}
			return <-r.beats == wire.Beat{Stalled: stalled}
		})
	}
	beats(false)
	release := r.stick()
	beats(true)

	go r.send(0, nthUpdate(0, false))
	labtest.Eventually(t, "a keepalive that stands in for the neighbour's", func() bool { return r.heard().Keepalive >= 2 })
	if blamed := r.slate.Get(); blamed.IsValid() {
		t.Errorf("the slate names %v", blamed)
	}
	release()
	beats(false)
	labtest.Eventually(t, "the routes", func() bool { return r.status()[0].Accepted == perUpdate })
}

// With the decoder locked, a turn cannot end.
func TestOneTurnIsTakenAtATime(t *testing.T) {
	r := newRig(t, config.KindILA)
	const updates = 3 * turnSize / bgp.BGP_MAX_MESSAGE_LENGTH
	var flood []byte
	for n := range updates {
		flood = append(flood, nthUpdate(n, false)...)
	}
	r.decoder.mu.Lock()
	go r.send(0, flood)
	labtest.Eventually(t, "the guard to wait", func() bool { heard := r.heard(); return heard.Update > 0 && heard.Keepalive >= 2 })
	if n := r.heard().Update; n > updates/3 {
		t.Errorf("GoBGP was given %d of %d updates", n, updates)
	}
	r.decoder.mu.Unlock()
	labtest.Eventually(t, "every route", func() bool { return r.status()[0].Accepted == updates*perUpdate })
}

func TestRouteRefreshesAreSpacedOut(t *testing.T) {
	const took = 100 * time.Millisecond
	r := newRig(t, config.KindTransit)
	refresh := labtest.BGPMessage(labtest.BGPRefresh, []byte{0, 1, 0, 1})
	r.decoder.mu.Lock()
	go r.send(0, slices.Concat(refresh, refresh))
	labtest.Eventually(t, "the first", func() bool { return r.heard().Refresh == 1 })
	time.Sleep(took)
	done := time.Now()
	r.decoder.mu.Unlock()
	labtest.Eventually(t, "the second", func() bool { return r.heard().Refresh == 2 })
	if rest := time.Since(done); rest < refreshRest*took {
		t.Errorf("the second came after %v", rest)
	}
}

func TestRouteRefreshWaitsForTheLastAnswer(t *testing.T) {
	const asked = 10
	r := newRig(t, config.KindServer)
	r.deaf.Lock()
	go r.send(0, slices.Repeat(labtest.BGPMessage(labtest.BGPRefresh, []byte{0, 1, 0, 1}), asked))
	labtest.Eventually(t, "the guard to wait", func() bool { heard := r.heard(); return heard.Keepalive >= 4 || heard.Refresh == asked })
	if n := r.heard().Refresh; n > 3 { // one read, one being written, one in the queue
		t.Errorf("%d were answered for a neighbour that does not read", n)
	}
	r.deaf.Unlock()
	labtest.Eventually(t, "the rest", func() bool { return r.heard().Refresh == asked })
}
