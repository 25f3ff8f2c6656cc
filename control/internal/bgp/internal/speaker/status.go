package speaker

import (
	"cairn/control/internal/bgp/internal/wire"
	"cairn/internal/config"
)

// status asks GoBGP nothing, so it answers while the loop is busy.
func (s *speaker) status() (list []wire.NeighborStatus) {
	best := s.feed.countByNeighbor()
	for _, n := range s.applied.Load().Neighbors {
		session, ok := s.sessions.get(n.Address)
		if !ok { // being removed
			continue
		}
		if n.Kind == wire.KindUpstream {
			n.Kind = config.KindRelay
		}
		if session.held() {
			session.state = "held"
		}
		list = append(list, wire.NeighborStatus{
			Address:   n.Address,
			ASN:       n.ASN,
			Kind:      n.Kind,
			State:     session.state,
			Since:     session.since,
			Received:  session.received,
			Accepted:  best[n.Address],
			LastError: session.lastError,
		})
	}
	return list
}
