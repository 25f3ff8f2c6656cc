package speaker

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	api "github.com/osrg/gobgp/v3/api"
	"github.com/osrg/gobgp/v3/pkg/server"
	"golang.org/x/sys/unix"

	"cairn/control/internal/bgp/internal/wire"
)

type speaker struct {
	bgp         *server.BgpServer
	parent      *parent
	log         *logger
	internals   *internals
	loop        *loop
	floor       chan struct{} // held by the neighbour whose turn it is
	slate       wire.Slate    // which names that neighbour
	limits      wire.Limits
	inbox       inbox
	decoder     decoder
	feed        *feed
	janitor     *janitor
	applied     atomic.Pointer[wire.Settings] // for readers that cannot wait for mu
	sessions    *sessions
	tableEvents atomic.Uint64
	endRestart  func() // may be called often, and from GoBGP's callbacks

	mu       sync.Mutex     // orders changes to GoBGP; its callbacks never take it
	settings *wire.Settings // nil until the first configure
}

func newSpeaker(parent *parent, slate wire.Slate) (_ *speaker, err error) {
	s := &speaker{
		parent: parent, slate: slate, floor: make(chan struct{}, 1),
		feed: newFeed(), janitor: newJanitor(), sessions: newSessions(), inbox: inbox{wake: make(chan struct{}, 1)},
	}
	s.log = &logger{parent: parent, sessions: s.sessions, stateChanging: s.stateChanging}
	s.loop = &loop{jobs: make(chan func(), 1), each: s.sweepTables}
	s.bgp = server.NewBgpServer(server.LoggerOption(s.log), server.TimingHookOption(s.loop))
	s.loop.bgp = s.bgp
	s.internals, err = findInternals(s.bgp)
	return s, err
}

func (s *speaker) configure(ctx context.Context, r wire.Request) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.settings != nil {
		return s.apply(ctx, r.Configure, nil, false)
	}
	if err := s.listen(ctx, r.Configure); err != nil {
		return err
	}
	return s.begin(ctx, r)
}

// begin takes the first request, once GoBGP has started.
func (s *speaker) begin(ctx context.Context, r wire.Request) error {
	next := r.Configure
	s.settings, s.limits = &wire.Settings{}, r.Limits
	if err := s.prepare(ctx, next); err != nil {
		return err
	}
	if err := s.announce(ctx, next.Role, r.Announcements); err != nil {
		return err
	}
	if err := s.apply(ctx, next, r.Holds, true); err != nil {
		return err
	}
	time.AfterFunc(next.RestartTime, func() {
		s.endRestart()
		s.markSynced()
	})
	return nil
}

func (s *speaker) listen(ctx context.Context, settings *wire.Settings) error {
	global := &api.Global{
		Asn:              settings.ASN,
		RouterId:         settings.RouterID.String(),
		ListenPort:       int32(settings.Port),
		UseMultiplePaths: true,
	}
	for _, addr := range settings.Listen {
		global.ListenAddresses = append(global.ListenAddresses, addr.String())
	}
	if len(settings.Listen) == 0 && !hasIPv6() {
		global.ListenAddresses = []string{"0.0.0.0"}
	}
	if err := s.bgp.StartBgp(ctx, &api.StartBgpRequest{Global: global}); err != nil {
		return explainListen(err, settings.Port)
	}
	return nil
}

func (s *speaker) prepare(ctx context.Context, settings *wire.Settings) error {
	if err := s.assignPolicies(ctx, settings); err != nil {
		return err
	}
	if err := s.watch(ctx); err != nil {
		return err
	}
	if err := s.addVRFs(ctx); err != nil {
		return err
	}
	if err := s.followBest(); err != nil {
		return err
	}
	return s.holdRestart(ctx)
}

func hasIPv6() bool {
	fd, err := unix.Socket(unix.AF_INET6, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	return err == nil && unix.Close(fd) == nil
}

func explainListen(err error, port uint16) error {
	switch {
	case errors.Is(err, unix.EADDRINUSE):
		return fmt.Errorf("BGP port %d is in use; stop the other BGP daemon, or set bgp.port or bgp.listen", port)
	case errors.Is(err, unix.EACCES):
		return fmt.Errorf("listening on BGP port %d needs CAP_NET_BIND_SERVICE; grant it, run as root, or set bgp.port", port)
	case errors.Is(err, unix.EADDRNOTAVAIL):
		return fmt.Errorf("bgp.listen has an address that this host lacks (%w); add it to an interface or remove it", err)
	}
	return fmt.Errorf("starting BGP: %w", err)
}

// apply moves GoBGP to the next settings, in an order that never leaves a
// neighbour under the policy of another kind.
func (s *speaker) apply(ctx context.Context, next *wire.Settings, holds []wire.Hold, restarting bool) error {
	old := s.settings
	for _, n := range without(old.Neighbors, next.Neighbors) {
		if err := s.removePeer(ctx, n); err != nil {
			return fmt.Errorf("removing BGP neighbor %s: %w", n.Address, err)
		}
		s.sessions.remove(n.Address)
		s.setRestarting(n.Address, false)
	}
	s.settings = next
	added := without(next.Neighbors, old.Neighbors)
	for _, n := range added {
		s.sessions.add(n, findLocalEnd(n))
	}
	for _, h := range holds {
		s.sessions.update(h.Neighbor, func(session *session) { session.hold(h.Reason, h.For) })
	}
	if err := s.setPolicies(ctx, next); err != nil {
		return err
	}
	if !slices.Equal(old.VPs, next.VPs) || !slices.Equal(old.SIRs, next.SIRs) || !slices.Equal(old.Locators, next.Locators) {
		reimport := &api.ResetPeerRequest{Address: "all", Soft: true, Direction: api.ResetPeerRequest_IN}
		if err := s.bgp.ResetPeer(ctx, reimport); err != nil {
			return fmt.Errorf("applying BGP policy: %w", err)
		}
		if err := s.announceOwn(ctx, attracted(old), attracted(next)); err != nil {
			return err
		}
	}
	for _, n := range added {
		if err := s.bgp.AddPeer(ctx, &api.AddPeerRequest{Peer: s.describe(n, restarting)}); err != nil {
			return fmt.Errorf("adding BGP neighbor %s: %w", n.Address, err)
		}
	}
	s.applied.Store(next)
	s.checkProgress()
	return nil
}

// without returns the members of a that are not in b.
func without[T comparable](a, b []T) []T {
	return slices.DeleteFunc(slices.Clone(a), func(x T) bool { return slices.Contains(b, x) })
}
