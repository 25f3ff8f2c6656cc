package speaker

import (
	"context"
	"net/netip"
	"time"

	api "github.com/osrg/gobgp/v3/api"
	"github.com/osrg/gobgp/v3/pkg/config/oc"
	"github.com/osrg/gobgp/v3/pkg/packet/bgp"

	"cairn/control/internal/bgp/internal/wire"
)

// watch has GoBGP put its best paths in the inbox.
func (s *speaker) watch(ctx context.Context) error {
	request := &api.WatchEventRequest{Table: &api.WatchEventRequest_Table{
		Filters: []*api.WatchEventRequest_Table_Filter{{Type: api.WatchEventRequest_Table_Filter_BEST}},
	}}
	if err := s.bgp.WatchEvent(ctx, request, func(*api.WatchEventResponse) {}); err != nil {
		return err
	}
	return s.internals.divertBest(s.inbox.put)
}

// stateChanging runs on the loop with the peer locked, before GoBGP acts on a
// session's new state. The states and the reason are in its log's words.
func (s *speaker) stateChanging(address, from, to, reason string) {
	known, ok := s.sessions.get(parseAddr(address))
	if !ok {
		return
	}
	s.slate.Set(wire.ChangingState, known.Address)
	p := s.internals.peer(address)
	restart := &p.config.GracefulRestart.State
	var resume bool
	switch established := bgp.BGP_FSM_ESTABLISHED.String(); {
	case to == bgp.BGP_FSM_OPENSENT.String():
		s.guardConnection(known.Neighbor, p)
	case to == bgp.BGP_FSM_OPENCONFIRM.String():
		if p.forgetUnoffered() && restart.PeerRestarting {
			p.endAgain()
			s.sessions.update(known.Address, func(session *session) { session.endingAgain = true })
		}
	case known.endingAgain:
		s.sessions.update(known.Address, func(session *session) { session.endingAgain = false })
		if restart.PeerRestarting = to == established && p.preservesAFamily(); restart.PeerRestarting {
			p.setCause(known.restartCause)
		}
	case from == established && reason == reasonRestart:
		s.sessions.update(known.Address, func(session *session) { session.restartCause = p.cause() })
		known.restartEnds, resume = s.restartBegins(known.Address, restart), true
	case from == established:
		restart.PeerRestarting = false // GoBGP forgets to, if End-of-RIB was still owed
	case to == bgp.BGP_FSM_IDLE.String() && restart.PeerRestarting && reason != reasonRestartExpired:
		// GoBGP would take any failed connection for the end of the restart time.
		restart.PeerRestarting, resume = false, true
	}
	// An idle GoBGP hangs up on callers, and one that is hung up on turns idle.
	// Two of them could take turns at that for minutes.
	if from == bgp.BGP_FSM_OPENSENT.String() && reason == reasonClosed && !known.explained {
		p.skipIdle()
	}
	s.loop.next = func() {
		if resume {
			p.resumeRestart(time.Until(known.restartEnds))
		}
		s.review(known.Address, p)
		s.checkProgress()
		s.slate.Set(wire.ChangingState, netip.Addr{})
	}
}

// maxRestarts is how many a neighbour may begin without ending one. GoBGP adds a
// copy of each stale route every time.
const maxRestarts = 8

// restartBegins returns when the neighbour's routes are to go.
func (s *speaker) restartBegins(addr netip.Addr, restart *oc.GracefulRestartState) (ends time.Time) {
	var tooMany bool
	s.sessions.update(addr, func(session *session) {
		if session.restarts++; !restart.PeerRestarting {
			session.restarts = 1
		}
		ends = time.Now()
		if tooMany = session.restarts > maxRestarts; !tooMany {
			ends = ends.Add(time.Duration(restart.PeerRestartTime) * time.Second)
		}
		session.restartEnds = ends
	})
	if tooMany {
		s.log.fault(addr, wire.TooManyRestarts, "dropped a restarting neighbor's routes", "it keeps restarting without End-of-RIB")
	}
	return ends
}

// review runs on the loop, and brings a session up to date with GoBGP.
func (s *speaker) review(addr netip.Addr, p *peer) {
	if !s.internals.has(p) {
		return
	}
	now := p.standing()
	var before session
	s.sessions.update(addr, func(session *session) {
		before, session.standing = *session, now
		if now.up != before.up {
			session.since, session.ended = time.Now(), 0
		}
		if session.peak = max(session.peak, now.received); session.peak-now.received >= worthFreeing {
			session.peak = now.received
			s.janitor.freeSoon()
		}
	})
	if now.restarting != before.restarting {
		s.setRestarting(addr, now.restarting)
	}
	if now.up != before.up || now.restarting != before.restarting {
		signalOnce(s.sessions.changed)
	}
	if now.up && !before.up {
		go func() { s.log.check("updating next hops", s.refreshLocalEnd(before.Neighbor)) }()
	}
}

func (s *speaker) setRestarting(addr netip.Addr, restarting bool) {
	s.drain() // or routes that have just gone would be back in use for a moment
	s.feed.setRestarting(addr, restarting)
}
