package aero

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"github.com/gaissmai/bart"

	"cairn/internal/aero/message"
	"cairn/internal/fib"
	"cairn/internal/rib"
)

const (
	defaultLease      = 5 * time.Minute
	defaultMaxClients = 1_000_000
)

// Server is the state machine of a Server or a gateway.
type Server struct {
	*node
	cfg ServerConfig
	env ServerEnv

	// clients has every Client that has proved itself since it was enrolled, with a
	// lease or not, so the directory bounds it.
	clients map[string]*lease
	statics map[StaticClient]*lease
	leases  bart.Table[*lease] // those in force, by prefix
	relays  []*router
	turn    int // among the relays

	started time.Time
	forgot  time.Time // when it last lost a Client's counter: at the start, or in a revocation
}

// NewServer returns a Server with no Clients and no Relays.
func NewServer(now time.Time, cfg ServerConfig, r *rib.RIB, env ServerEnv) *Server {
	s := &Server{
		node: newNode(now, cfg.Tunnel, r, env), env: env, cfg: cfg,
		clients: map[string]*lease{}, statics: map[StaticClient]*lease{}, started: now, forgot: now,
	}
	s.Reconfigure(now, cfg)
	return s
}

// Reconfigure applies new settings, but for Gateway. Clients learn of them as they renew.
func (s *Server) Reconfigure(now time.Time, cfg ServerConfig) {
	cfg.Gateway, cfg.VPs = s.cfg.Gateway, slices.Clone(cfg.VPs)
	cfg.Lease, cfg.MaxClients = cmp.Or(cfg.Lease, defaultLease), cmp.Or(cfg.MaxClients, defaultMaxClients)
	s.now, s.cfg, s.tunnel, s.self, s.locators = now, cfg, cfg.Tunnel, message.NodeAddress(cfg.ID), slices.Clone(cfg.Locators)
}

// SetRelays replaces the Relays that may be used.
func (s *Server) SetRelays(now time.Time, relays []netip.Addr) {
	s.now = now
	for _, r := range s.relays {
		if !slices.Contains(relays, r.at.Addr()) {
			s.unwatch(r)
		}
	}
	s.relays = nil
	route := rib.Route{Source: rib.SourceAERO, Kind: fib.Tunnel, Inward: true}
	for _, addr := range slices.Compact(slices.SortedFunc(slices.Values(relays), netip.Addr.Compare)) {
		r := s.watch(atAEROPort(addr))
		if !r.configured {
			r.configured, r.inward = true, !s.cfg.Gateway
			s.sync(r.peer)
		}
		s.relays, route.Hops = append(s.relays, r), append(route.Hops, rib.Hop{Addr: addr})
	}
	for _, prefix := range defaults.List() {
		if s.cfg.Gateway || len(relays) == 0 {
			s.withdraw(prefix)
		} else {
			s.check(s.rib.Set(prefix, route))
		}
	}
}

// Handle implements Machine.
func (s *Server) Handle(now time.Time, p fib.Punt) {
	if s.now = now; p.Kind == fib.PuntNotify {
		s.misdirected(p)
		return
	}
	in, ok := s.receive(p)
	if !ok {
		return
	}
	sender := s.peers[in.From]
	isRouter := sender != nil && sender.router != nil && sender.router.configured || s.cfg.Gateway && s.isRouter(in.From)
	if m, ok := in.msg.(*message.DHCP); ok && s.isOurs(in.dst) {
		s.serve(in, m, isRouter)
		return
	}
	switch {
	case isRouter && s.isOurs(in.dst):
		s.fromRouter(in)
	case isRouter:
		s.forward(in, nil)
	case s.answerForeign(in):
	case sender != nil && sender.lease != nil:
		s.fromClient(in, sender)
	default:
		s.disown(in)
	}
}

// Status implements Machine.
func (s *Server) Status(now time.Time) Status {
	list := append(s.routerNeighbors(), s.correspondentNeighbors("foreign", now)...)
	list = slices.Grow(list, s.counters.Clients)
	for prefix, l := range s.leases.All() {
		if prefix == l.prefixes().List()[0] {
			list = append(list, s.describe(l, now))
		}
	}
	return Status{Neighbors: sorted(list)}
}

// Counters implements Machine.
func (s *Server) Counters() Counters {
	c := s.counters
	c.Foreign, c.Relays, c.Servers = s.correspondents.Size(), len(s.relays), len(s.routers)-len(s.relays)
	return c
}
