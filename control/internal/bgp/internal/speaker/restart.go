package speaker

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	api "github.com/osrg/gobgp/v3/api"
	"github.com/osrg/gobgp/v3/pkg/config/oc"

	"cairn/control/internal/bgp/internal/wire"
	"cairn/internal/config"
)

// Every child starts as a restarting speaker (RFC 4724 section 4.1): it asks
// neighbours to keep its routes, and announces when all have sent End-of-RIB.

// deferral is the longest that a connected neighbour waits for our routes.
// Only what Relays are sent depends on what is learned.
func deferral(kind config.NeighborKind, restartTime time.Duration) time.Duration {
	const brief = 3 * time.Second
	switch kind {
	case config.KindRelay:
		return max(restartTime/4, brief)
	case wire.KindUpstream: // Clients may be waiting
		return time.Second
	}
	return brief
}

// standIn is in the discard-only block of RFC 6666. Nothing is sent to it.
const standIn = "100::"

// holdRestart takes the end of the restart out of GoBGP's hands.
//
// GoBGP would end it as soon as the neighbours connected so far had sent
// End-of-RIB. Slower ones would then be told that no forwarding state was kept,
// and withdraw the VPs from the Internet. So a disabled stand-in neighbour owes
// an End-of-RIB until endRestart.
func (s *speaker) holdRestart(ctx context.Context) error {
	err := s.bgp.AddPeer(ctx, &api.AddPeerRequest{Peer: &api.Peer{
		Conf: &api.PeerConf{NeighborAddress: standIn, PeerAsn: 1, AdminDown: true},
	}})
	if err != nil {
		return fmt.Errorf("preparing graceful restart: %w", err)
	}
	s.internals.peer(standIn).edit(func(n *oc.Neighbor) {
		n.AfiSafis[0].MpGracefulRestart.State = oc.MpGracefulRestartState{Enabled: true, Received: true}
	})
	s.endRestart = sync.OnceFunc(func() {
		go func() { s.log.check("ending graceful restart", s.announceDeferred(ctx)) }()
	})
	return nil
}

// announceDeferred sends our routes to the neighbours that still wait for them.
func (s *speaker) announceDeferred(ctx context.Context) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	var failures error
	for _, n := range s.settings.Neighbors {
		var waiting bool
		if p := s.internals.peer(n.Address.String()); p != nil { // nil after a failed change of settings
			p.edit(func(n *oc.Neighbor) {
				waiting, n.GracefulRestart.State.LocalRestarting = n.GracefulRestart.State.LocalRestarting, false
			})
		}
		if waiting {
			failures = errors.Join(failures, s.resend(ctx, n.Address))
		}
	}
	return errors.Join(failures, s.bgp.DeletePeer(ctx, &api.DeletePeerRequest{Address: standIn}))
}

// checkProgress takes the steps of a restart that have become due.
func (s *speaker) checkProgress() {
	mayAnnounce, synced := s.sessions.progress()
	if mayAnnounce {
		s.endRestart()
	}
	if synced {
		s.markSynced()
	}
}

func (s *speaker) markSynced() {
	s.feed.markSynced()
	s.sessions.markSynced()
}
