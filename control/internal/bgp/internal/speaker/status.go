package speaker

import (
	"context"
	"fmt"
	"net/netip"
	"sync"
	"time"

	api "github.com/osrg/gobgp/v3/api"
	"github.com/osrg/gobgp/v3/pkg/config/oc"

	"cairn/control/internal/bgp/internal/wire"
	"cairn/internal/config"
)

const (
	limitInterval = 100 * time.Millisecond
	// limitHold is how long a neighbour that sent too many prefixes stays down.
	limitHold = time.Minute
	// censusRest is how long a count is reused, for each prefix counted. Counting
	// stops GoBGP's loop, and this keeps that to a small share of its time.
	censusRest = 20 * time.Microsecond
)

// neighbors asks GoBGP nothing, unless Received is to be counted.
func (s *speaker) neighbors(ctx context.Context, count bool) (list []wire.NeighborStatus, err error) {
	var counts map[netip.Addr]uint64
	if count {
		if counts, err = s.countReceived(ctx); err != nil {
			return nil, err
		}
	}
	best := s.feed.countByNeighbor()
	for _, n := range s.applied.Load().Neighbors {
		session, ok := s.sessions.get(n.Address)
		if !ok { // being removed
			continue
		}
		if n.Kind == wire.KindUpstream {
			n.Kind = config.KindRelay
		}
		list = append(list, wire.NeighborStatus{
			Address:   n.Address,
			ASN:       n.ASN,
			Kind:      n.Kind,
			State:     session.state,
			Since:     session.since,
			Received:  counts[n.Address],
			Accepted:  best[n.Address],
			LastError: session.lastError,
		})
	}
	return list, nil
}

// A census is the latest count of the prefixes that each neighbour has sent.
type census struct {
	mu      sync.Mutex
	counts  map[netip.Addr]uint64 // replaced, never changed
	expires time.Time
}

func (s *speaker) countReceived(ctx context.Context) (map[netip.Addr]uint64, error) {
	c := &s.census
	c.mu.Lock()
	defer c.mu.Unlock()
	if time.Now().Before(c.expires) {
		return c.counts, nil
	}
	counts, rest := map[netip.Addr]uint64{}, time.Duration(0)
	err := s.bgp.ListPeer(ctx, &api.ListPeerRequest{}, func(p *api.Peer) {
		counts[parseAddr(p.GetConf().GetNeighborAddress())] = received(p)
		rest += time.Duration(received(p)) * censusRest
	})
	if err == nil {
		c.counts, c.expires = counts, time.Now().Add(rest)
	}
	return counts, err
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
	// A neighbour that hangs up quickly on our Cease would look to GoBGP as if it
	// were restarting, and keep its routes. The next OPEN sets this again.
	s.internals.editPeer(n.Address.String(), func(n *oc.Neighbor) { n.GracefulRestart.State.Enabled = false })
	s.log.check("shutting a session", s.bgp.DisablePeer(ctx, &api.DisablePeerRequest{Address: n.Address.String(), Communication: reason}))
}

func (s *speaker) release(ctx context.Context, n wire.Neighbor) {
	s.sessions.update(n.Address, func(session *session) { session.heldUntil = time.Time{} })
	s.log.check("reopening a session", s.bgp.EnablePeer(ctx, &api.EnablePeerRequest{Address: n.Address.String()}))
}
