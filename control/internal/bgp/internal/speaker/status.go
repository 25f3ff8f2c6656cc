package speaker

import (
	"context"
	"fmt"
	"net/netip"
	"strings"
	"time"

	api "github.com/osrg/gobgp/v3/api"

	"cairn/control/internal/bgp/internal/wire"
)

const (
	limitInterval = 100 * time.Millisecond
	// limitHold is how long a neighbour that sent too many prefixes stays down.
	limitHold = time.Minute
)

func (s *speaker) neighbors(ctx context.Context) ([]wire.NeighborStatus, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	peers := map[netip.Addr]*api.Peer{}
	err := s.bgp.ListPeer(ctx, &api.ListPeerRequest{}, func(p *api.Peer) {
		peers[parseAddr(p.GetConf().GetNeighborAddress())] = p
	})
	if err != nil {
		return nil, err
	}
	best := s.feed.countByNeighbor()
	var list []wire.NeighborStatus
	for _, n := range s.settings.Neighbors {
		session, _ := s.sessions.get(n.Address)
		list = append(list, wire.NeighborStatus{
			Address:   n.Address,
			ASN:       n.ASN,
			Kind:      n.Kind,
			State:     strings.ToLower(peers[n.Address].GetState().GetSessionState().String()),
			Since:     session.since,
			Received:  received(peers[n.Address]),
			Accepted:  best[n.Address],
			LastError: session.lastError,
		})
	}
	return list, nil
}

func received(p *api.Peer) (prefixes uint64) {
	for _, family := range p.GetAfiSafis() {
		prefixes += family.GetState().GetReceived()
	}
	return prefixes
}

// lookUpPeer returns nil, which the API's getters accept, for a stranger.
func (s *speaker) lookUpPeer(ctx context.Context, addr netip.Addr) (peer *api.Peer) {
	s.log.check("reading a session", s.bgp.ListPeer(ctx, &api.ListPeerRequest{Address: addr.String()}, func(p *api.Peer) { peer = p }))
	return peer
}

// enforceLimits stands in for GoBGP's prefix limit, which recounts the
// neighbour's table at every UPDATE and so takes quadratic time. It counts only
// after a change, and less often the longer that counting takes.
func (s *speaker) enforceLimits(ctx context.Context) {
	var counted uint64
	for pause := limitInterval; ; {
		time.Sleep(pause)
		began, events := time.Now(), s.tableEvents.Load()
		s.mu.Lock()
		for _, n := range s.settings.Neighbors {
			switch session, _ := s.sessions.get(n.Address); {
			case !session.heldUntil.IsZero():
				if began.After(session.heldUntil) {
					s.release(ctx, n)
				}
			case n.MaxPrefixes > 0 && events != counted:
				if received(s.lookUpPeer(ctx, n.Address)) > uint64(n.MaxPrefixes) {
					s.hold(ctx, n)
				}
			}
		}
		s.mu.Unlock()
		counted, pause = events, min(max(limitInterval, 20*time.Since(began)), 5*time.Second)
	}
}

func (s *speaker) hold(ctx context.Context, n wire.Neighbor) {
	reason := fmt.Sprintf("prefix limit of %d exceeded", n.MaxPrefixes)
	s.sessions.update(n.Address, func(session *session) {
		session.heldUntil, session.lastError = time.Now().Add(limitHold), reason
	})
	s.log.Warn("neighbor shut down; raise max_prefixes if its table is right",
		map[string]any{"Key": n.Address.String(), "Reason": reason})
	s.log.check("shutting a session", s.bgp.DisablePeer(ctx, &api.DisablePeerRequest{Address: n.Address.String(), Communication: reason}))
}

func (s *speaker) release(ctx context.Context, n wire.Neighbor) {
	s.sessions.update(n.Address, func(session *session) { session.heldUntil = time.Time{} })
	s.log.check("reopening a session", s.bgp.EnablePeer(ctx, &api.EnablePeerRequest{Address: n.Address.String()}))
}
