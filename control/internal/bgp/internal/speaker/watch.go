package speaker

import (
	"context"
	"strings"
	"time"

	api "github.com/osrg/gobgp/v3/api"

	"cairn/control/internal/bgp/internal/wire"
	"cairn/internal/config"
)

// watch subscribes to GoBGP. Session changes and End-of-RIB markers come through
// its API, and best paths through the inbox.
func (s *speaker) watch(ctx context.Context) (err error) {
	if s.internals, err = findInternals(s.bgp); err != nil {
		return err
	}
	request := &api.WatchEventRequest{
		Peer: &api.WatchEventRequest_Peer{},
		Table: &api.WatchEventRequest_Table{Filters: []*api.WatchEventRequest_Table_Filter{
			{Type: api.WatchEventRequest_Table_Filter_BEST},
			{Type: api.WatchEventRequest_Table_Filter_EOR},
		}},
	}
	err = s.bgp.WatchEvent(ctx, request, func(event *api.WatchEventResponse) {
		if peer := event.GetPeer(); peer != nil {
			s.sessionChanged(ctx, peer.GetPeer().GetState())
		}
		for _, marker := range event.GetTable().GetPaths() {
			s.drain() // the routes that came before it
			s.sessions.update(parseAddr(marker.GetNeighborIp()), func(session *session) {
				session.ended |= familyBit(marker.GetFamily())
			})
			s.checkProgress()
		}
	})
	if err != nil {
		return err
	}
	return s.internals.divertBest(s.inbox.put)
}

func (s *speaker) sessionChanged(ctx context.Context, state *api.PeerState) {
	up := state.GetSessionState() == api.PeerState_ESTABLISHED
	s.sessions.update(parseAddr(state.GetNeighborAddress()), func(session *session) {
		session.state = strings.ToLower(state.GetSessionState().String())
		session.families, session.ended = 0, 0
		if up != session.up {
			session.up, session.since = up, time.Now()
			signalOnce(s.sessions.changed)
		}
		if up {
			go s.established(ctx, session.Neighbor)
		}
	})
}

// established learns which End-of-RIB markers a new session owes.
func (s *speaker) established(ctx context.Context, n wire.Neighbor) {
	const restartState = 0x8 // RFC 4724 section 3
	var families familySet
	var helping bool
	for _, capability := range s.lookUpPeer(ctx, n.Address).GetState().GetRemoteCap() {
		var multiprotocol api.MultiProtocolCapability
		var restart api.GracefulRestartCapability
		switch {
		case capability.UnmarshalTo(&multiprotocol) == nil:
			families |= familyBit(multiprotocol.GetFamily())
		case capability.UnmarshalTo(&restart) == nil:
			helping = n.GracefulRestart && restart.GetFlags()&restartState == 0
		}
	}
	if n.Kind != config.KindRelay { // the others are not offered these
		families &^= familyBit(vpn4) | familyBit(vpn6)
	}
	if families == 0 {
		families = familyBit(ipv4)
	}
	s.sessions.update(n.Address, func(session *session) {
		if session.up {
			session.families, session.helping = families, helping
		}
	})
	s.checkProgress()
	s.log.check("updating next hops", s.refreshLocalEnd(ctx, n))
}
