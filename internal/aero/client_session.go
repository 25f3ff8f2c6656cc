package aero

import (
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"cairn/internal/aero/message"
	"cairn/internal/timer"
)

const (
	firstRetry = 300 * time.Millisecond
	lastRetry  = 4 * time.Second
	// settleTime lets the new Server's announcement reach the Relays before the
	// old Server withdraws its own.
	settleTime   = 2 * time.Second
	releaseTries = 5
)

type sessionState uint8

const (
	idle sessionState = iota
	joining
	joined
	releasing
	released // but the Server still delivers
)

// session is a Client's dealings with one Server.
type session struct {
	c        *Client
	at       netip.AddrPort
	id       uint32
	listed   bool
	state    sessionState
	isolated bool      // the Server answers, but the rest of the overlay does not lead to this Client through it
	peer     *peer     // nil unless the Server's packets are accepted
	uplinks  []*uplink // best first
	known    []uint8   // the IDs of the links that the Server may have registered

	request          exchange // a Solicit or a Release
	solicitedBy      *uplink
	timer            timer.Timer
	renewAt, expires time.Time
}

func (c *Client) newSession(addr netip.Addr) *session {
	s := &session{c: c, at: atAEROPort(addr)}
	s.timer.Fire = s.tick
	s.relink()
	return s
}

func (s *session) holdsLease() bool { return s.state == joined || s.state == releasing }

// isDown reports whether another Server is wanted in this one's place.
func (s *session) isDown() bool { return s.isolated || s.isSilent() }

func (s *session) isSilent() bool {
	if s.state == joining && s.request.tries > maxRetry {
		return true
	}
	return !slices.ContainsFunc(s.uplinks, func(u *uplink) bool { return !u.failed })
}

// inUse returns the best link that works, or else the best that might, or nil.
func (s *session) inUse() (best *uplink) {
	for _, u := range s.uplinks {
		if u.registered && !u.failed {
			return u
		}
		if best == nil || best.failed && !u.failed {
			best = u
		}
	}
	return best
}

// start joins the Server, unless that is done or under way.
func (s *session) start() {
	if s.state == joining || s.state == joined {
		return
	}
	s.state, s.known, s.isolated = joining, nil, false
	s.quiet()
	if s.c.isStatic() {
		s.c.timers.Stop(&s.timer)
		s.join()
		return
	}
	s.request.begin(message.Solicit, s.c.now)
	s.c.after(&s.timer, 0)
}

func (s *session) join() {
	s.state, s.peer = joined, s.c.peerAt(s.at)
	s.peer.session = s
	s.c.sync(s.peer)
	s.c.note(Joined, s.at.Addr().String(), s.at)
	for _, u := range s.uplinks {
		u.registered = u == s.solicitedBy || s.c.isStatic()
		s.c.after(&u.timer, 0)
	}
}

func (s *session) leave() {
	if s.quiet(); s.c.isStatic() {
		s.linger()
		return
	}
	s.state = releasing
	s.request.begin(message.Release, s.c.now)
	s.c.after(&s.timer, settleTime)
}

func (s *session) linger() {
	s.state = released
	s.c.note(Released, s.at.Addr().String(), s.at)
	s.c.after(&s.timer, 2*lingerTime)
}

func (s *session) stop() {
	s.quiet()
	s.c.timers.Stop(&s.timer)
	if s.state, s.request.pending = idle, false; s.peer != nil {
		s.peer.session = nil
		s.c.sync(s.peer)
		s.peer = nil
	}
}

// quiet stops the links' keepalives, and forgets how they stood.
func (s *session) quiet() {
	for _, u := range s.uplinks {
		s.c.timers.Stop(&u.timer)
		u.linkState = linkState{}
	}
}

func (s *session) tick() {
	switch s.state {
	case joining:
		s.solicit()
	case releasing:
		s.release()
	case joined:
		s.c.note(Expired, s.at.Addr().String(), s.at)
		s.stop()
	default:
		s.stop()
	}
	s.c.reconcile()
}

// solicit tries the links in turn, since each Solicit annuls the one before.
func (s *session) solicit() {
	if len(s.uplinks) == 0 {
		return
	}
	u := s.uplinks[s.request.tries%len(s.uplinks)]
	if u != s.solicitedBy {
		s.request.rename() // so that a late Reply is not credited to this link
	}
	s.solicitedBy, s.known = u, []uint8{u.link.ID}
	u.send(s.sign(&s.request, message.AllDHCPServers, u.option()))
	s.c.after(&s.timer, backoff(firstRetry, s.request.tries))
}

// release goes through the new Server and a Relay, as the old Server may no
// longer be in reach (AERO 3.15). The last try is direct.
func (s *session) release() {
	u := s.c.uplink()
	if u == nil || s.c.active == s || s.request.tries == releaseTries {
		s.releaseDirectly()
		s.linger()
		return
	}
	u.send(s.sign(&s.request, message.NodeAddress(s.id)))
	s.c.after(&s.timer, probeInterval)
}

func (s *session) releaseDirectly() {
	if u := s.inUse(); u != nil {
		u.send(s.sign(&s.request, message.NodeAddress(s.id)))
	}
}

// backoff doubles with each try, and is spread so that Clients do not keep step.
func backoff(first time.Duration, tries int) time.Duration {
	d := max(min(first<<min(max(tries-1, 0), 8), lastRetry), first)
	return d + rand.N(d/8)
}

func (s *session) describe(now time.Time) Neighbor {
	e := Neighbor{Kind: "server", State: "standby"}
	switch {
	case s.state >= releasing:
		e.State = "leaving"
	case s.isSilent():
		e.State = "down"
	case s.isolated:
		e.State = "isolated"
	case s.state == joining:
		e.State = "joining"
	case s == s.c.active:
		e.State = "active"
	}
	if s.id != 0 {
		e.ID = message.NodeAddress(s.id).String()
	}
	if s.state == joined {
		e.Expires, e.PathMTU = max(s.expires.Sub(now), 0), s.c.via(s.peer).PathMTU
	}
	for _, u := range s.uplinks {
		if link := (NeighborLink{u.link.ID, u.link.Preference, s.at}); u == s.inUse() {
			e.Links = slices.Insert(e.Links, 0, link)
		} else if !u.failed {
			e.Links = append(e.Links, link)
		}
	}
	if len(e.Links) == 0 {
		e.Links = []NeighborLink{{Locator: s.at}}
	}
	return e
}
