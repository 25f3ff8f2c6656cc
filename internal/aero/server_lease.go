package aero

import (
	"fmt"
	"net/netip"
	"slices"
	"time"

	"cairn/internal/aero/message"
	"cairn/internal/timer"
)

// lingerTime is how long a Server still delivers to a Client that has left,
// while the Relays and foreign Clients hear of it.
const lingerTime = 5 * time.Second

type leaseState uint8

const (
	ended   leaseState = iota
	bound              // and announced
	damped             // bound, but not announced until its penalty has decayed
	leaving            // withdrawn, but still delivered to
)

// lease is a Server's record of a Client. It outlasts the delegation, for the
// sake of the counter and the penalty. There may be a million, so it is compact.
type lease struct {
	id        string // empty if configured by hand
	packed    packedPrefixes
	links     []leaseLink // best first
	visitors  map[netip.Prefix]struct{}
	timer     timer.Timer
	expiry    time.Duration // since the Server started
	counter   uint64
	flaps     penalty
	heard     uint32 // seconds since the Server started
	challenge uint32 // see isFresh
	fresh     bool
	state     leaseState
}

func (l *lease) prefixes() Prefixes { return l.packed.unpack() }

func (s *Server) uptime() time.Duration { return s.now.Sub(s.started) }

func (s *Server) newLease(id string) *lease {
	l := &lease{id: id, challenge: newTransaction()}
	l.timer.Fire = func() { s.age(l) }
	return l
}

// leaseFor returns the lease that holds an AERO address, or nil.
func (s *Server) leaseFor(aero netip.Addr) *lease {
	addr, ok := message.Embedded(aero)
	if !ok {
		return nil
	}
	l, _ := s.leases.Lookup(addr)
	return l
}

// begin reserves a Client's prefixes. The caller adds links and calls advertise.
func (s *Server) begin(l *lease, prefixes Prefixes) (why Refusal, ok bool) {
	switch list := prefixes.List(); {
	case s.counters.Clients >= s.cfg.MaxClients:
		return Full, false
	case len(list) == 0 || slices.ContainsFunc(list, s.leases.OverlapsPrefix):
		return Conflict, false
	}
	for _, prefix := range prefixes.List() {
		s.leases.Insert(prefix, l)
	}
	l.packed, l.state = prefixes.pack(), damped
	s.counters.Clients++
	return 0, true
}

// advertise announces a Client that has joined, unless it flaps (AERO 3.12).
func (s *Server) advertise(l *lease) {
	if l.flaps.suppresses(s.uptime()) {
		l.state = damped
		s.note(Damped, l.id, netip.AddrPort{})
		return
	}
	l.state = bound
	for _, prefix := range l.prefixes().List() {
		s.env.Announce(prefix)
	}
}

func (s *Server) retract(l *lease) {
	if l.state == bound {
		for _, prefix := range l.prefixes().List() {
			s.env.Withdraw(prefix)
		}
	}
	if l.state != leaving {
		l.flaps.add(s.uptime())
	}
	s.tellVisitors(l)
}

func (s *Server) schedule(l *lease) {
	next := l.expiry
	if l.state == damped {
		next = min(next, l.flaps.reuseAt())
	}
	s.timers.Set(&l.timer, s.started.Add(next))
}

func (s *Server) age(l *lease) {
	if s.uptime() < l.expiry {
		s.advertise(l)
		s.schedule(l)
	} else {
		s.end(l, Expired)
	}
}

func (s *Server) release(l *lease) {
	if l.state == bound || l.state == damped {
		s.retract(l)
		s.note(Released, l.id, netip.AddrPort{})
		l.state, l.expiry = leaving, s.uptime()+lingerTime
		s.schedule(l)
	}
}

func (s *Server) end(l *lease, why Event) {
	if l.state != leaving {
		s.note(why, l.id, netip.AddrPort{})
	}
	s.retract(l)
	s.setLinks(l, nil)
	for _, prefix := range l.prefixes().List() {
		s.leases.Delete(prefix)
	}
	s.timers.Stop(&l.timer)
	l.state = ended
	s.counters.Clients--
}

// Revoke ends a Client's lease and forgets it. Call it whenever its enrolment goes
// or changes: a new secret needs a new counter.
func (s *Server) Revoke(now time.Time, id string) {
	l := s.clients[id]
	if l == nil {
		return
	}
	if s.now, s.forgot = now, now; l.state != ended {
		s.end(l, Revoked)
	}
	delete(s.clients, id)
}

// SetStatic replaces the hand-configured Clients.
func (s *Server) SetStatic(now time.Time, clients []StaticClient) {
	s.now = now
	wanted := make(map[StaticClient]bool, len(clients))
	for _, c := range clients {
		wanted[c] = true
	}
	for c, l := range s.statics {
		if !wanted[c] {
			s.end(l, Revoked)
			delete(s.statics, c)
		}
	}
	for _, c := range clients {
		if s.statics[c] == nil {
			if err := s.addStatic(c); err != nil {
				s.net.Failed(err)
			}
		}
	}
}

func (s *Server) addStatic(c StaticClient) error {
	l, at := new(lease), s.endpoint(c.Locator)
	if !s.claim(at, l) {
		return fmt.Errorf("the Client at %s cannot be added: another neighbour has that locator", at)
	}
	if why, ok := s.begin(l, c.Prefixes); !ok {
		return fmt.Errorf("the Client at %s cannot be added: %s", at, why.Help())
	}
	s.statics[c] = l
	s.setLinks(l, []leaseLink{{s.peerAt(at), 0, 255}})
	s.advertise(l)
	return nil
}

func (s *Server) describe(l *lease, now time.Time) Neighbor {
	states := [...]string{bound: "bound", damped: "damped", leaving: "leaving"}
	e := Neighbor{Kind: "static", ID: l.id, State: states[l.state], Prefixes: l.prefixes()}
	if l.id != "" {
		e.Kind, e.Expires = "client", max(s.started.Add(l.expiry).Sub(now), 0)
	}
	for _, link := range l.links {
		e.Links = append(e.Links, NeighborLink{link.id, link.preference, link.at})
	}
	if p := l.best(); p != nil {
		e.PathMTU = s.via(p).PathMTU
	}
	return e
}
