package speaker

import (
	"context"
	"fmt"
	"reflect"
	"sync"
	"time"

	api "github.com/osrg/gobgp/v3/api"
	"github.com/osrg/gobgp/v3/pkg/config/oc"

	"cairn/internal/config"
)

// Every child starts as a restarting speaker (RFC 4724 section 4.1): it asks
// neighbours to keep its routes, and announces when all have sent End-of-RIB.

// deferral is the longest that a connected neighbour waits for our routes.
// Only what Relays are sent depends on what is learned.
func deferral(kind config.NeighborKind, restartTime time.Duration) time.Duration {
	const brief = 3 * time.Second
	if kind == config.KindRelay {
		return max(restartTime/4, brief)
	}
	return brief
}

// gateAddress is in the discard-only block of RFC 6666. Nothing is sent to it.
const gateAddress = "100::"

// holdGate keeps the restart going until every neighbour has been reached.
//
// GoBGP ends it as soon as the neighbours connected so far have sent
// End-of-RIB. Slower ones are then told that no forwarding state was kept, and
// withdraw the VPs from the Internet. So a disabled stand-in neighbour owes an
// End-of-RIB until openGate removes it. The API cannot set that debt, hence the
// reflection; TestChildRestartKeepsRoutesAtNeighbors guards it.
func (s *speaker) holdGate(ctx context.Context) error {
	err := s.bgp.AddPeer(ctx, &api.AddPeerRequest{Peer: &api.Peer{
		Conf: &api.PeerConf{NeighborAddress: gateAddress, PeerAsn: 1, AdminDown: true},
	}})
	if err != nil {
		return fmt.Errorf("preparing graceful restart: %w", err)
	}
	// There is no other neighbour yet, so nothing writes to the map.
	peers := reflect.ValueOf(s.bgp).Elem().FieldByName("neighborMap")
	fsm := peers.MapIndex(reflect.ValueOf(gateAddress)).Elem().FieldByName("fsm").Elem()
	lock := (*sync.RWMutex)(fsm.FieldByName("lock").Addr().UnsafePointer())
	conf := (*oc.Neighbor)(fsm.FieldByName("pConf").UnsafePointer())
	lock.Lock()
	conf.AfiSafis[0].MpGracefulRestart.State = oc.MpGracefulRestartState{Enabled: true, Received: true}
	lock.Unlock()

	s.openGate = sync.OnceFunc(func() {
		s.log.check("ending graceful restart", s.bgp.DeletePeer(ctx, &api.DeletePeerRequest{Address: gateAddress}))
	})
	return nil
}

// checkProgress takes the steps of a restart that have become due.
func (s *speaker) checkProgress() {
	reached, synced := s.sessions.progress()
	if reached {
		s.openGate()
	}
	if synced {
		s.feed.markSynced()
	}
}
