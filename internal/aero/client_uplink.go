package aero

import (
	"bytes"
	"slices"
	"time"

	"cairn/internal/aero/message"
	"cairn/internal/rib"
	"cairn/internal/timer"
)

// uplink is one link's way to one Server. It registers itself with a Rebind and
// is kept alive by NS. A Server ignores an NS from an address that it does not
// know, so silence may mean a NAT's new binding or a Server's restart as well as
// a death: a signed Rebind follows, which cures the first two.
type uplink struct {
	s     *session
	link  Link
	way   rib.Underlay
	timer timer.Timer
	rtt   time.Duration
	linkState
}

type linkState struct {
	registered bool
	failed     bool
	doubted    bool          // an ICMP error has come since the last answer
	request    exchange      // a Rebind or a Renew
	nonce      message.Nonce // of the last keepalive, until it is answered
	probed     time.Time     // when that was sent
	misses     int           // keepalives in a row
}

// relink makes the uplinks match the Client's links, and tells the Server at once.
func (s *session) relink() {
	old := s.uplinks
	s.uplinks = nil
	var added []*uplink
	for _, link := range s.c.links {
		way := link.wayTo(s.at.Addr())
		same := func(u *uplink) bool {
			return u.link.ID == link.ID && u.link.Preference == link.Preference && u.way == way
		}
		if i := slices.IndexFunc(old, same); i >= 0 {
			old[i].link = link
			s.uplinks, old = append(s.uplinks, old[i]), slices.Delete(old, i, i+1)
		} else if way.Source.IsValid() {
			u := &uplink{s: s, link: link, way: way}
			u.timer.Fire = u.tick
			s.uplinks, added = append(s.uplinks, u), append(added, u)
		}
	}
	for _, u := range old {
		s.c.timers.Stop(&u.timer)
	}
	switch {
	case len(old)+len(added) == 0:
	case s.state == joining:
		s.request.begin(message.Solicit, s.c.now)
		s.c.after(&s.timer, 0)
	case s.state != joined:
	case len(added) > 0:
		for _, u := range added {
			u.registered = s.c.isStatic()
			u.ask(message.Rebind)
		}
	case len(s.uplinks) > 0:
		s.inUse().ask(message.Rebind)
	}
}

func (u *uplink) send(packet []byte) {
	u.s.c.net.Send(Datagram{From: u.way.Source, Link: u.way.Link, To: u.s.at, Packet: packet})
}

func (u *uplink) option() message.Link {
	return message.Link{ID: u.link.ID, Preference: u.link.Preference}
}

// options returns the CLLAOs of a request: this link's, and with preference 0
// those that are gone. A failed link asks for the least preference, since the
// Server may hear it and yet not be heard.
func (u *uplink) options() []message.Link {
	if !slices.Contains(u.s.known, u.link.ID) {
		u.s.known = append(u.s.known, u.link.ID)
	}
	if u.failed && len(u.s.uplinks) > 1 {
		return []message.Link{{ID: u.link.ID, Preference: 1}}
	}
	links := []message.Link{u.option()}
	for _, id := range u.s.known {
		if id != u.link.ID && !slices.ContainsFunc(u.s.uplinks, func(o *uplink) bool { return o.link.ID == id && !o.failed }) {
			links = append(links, message.Link{ID: id})
		}
	}
	return links
}

// patience is how long to wait for an answer.
func (u *uplink) patience() time.Duration { return min(max(3*u.rtt, firstRetry), lastRetry) }

func (u *uplink) tick() {
	c, interval := u.s.c, u.s.c.cfg.Keepalive
	if u.s == c.active && u == u.s.inUse() && c.isBusy() {
		interval = min(interval, probeInterval)
	}
	switch {
	case !u.failed && (u.doubted || u.request.pending && u.request.tries >= maxRetry || c.isStatic() && u.misses >= maxRetry):
		u.fail()
	case u.request.pending:
		u.resend()
	case u.misses > 0 || !u.registered:
		u.ask(message.Rebind)
	case !c.isStatic() && u == u.s.inUse() && !c.now.Before(u.s.renewAt):
		u.ask(message.Renew)
	case c.now.Sub(u.probed) >= interval:
		u.keepAlive()
	default:
		c.after(&u.timer, min(u.probed.Add(interval).Sub(c.now), probeInterval))
	}
}

func (u *uplink) ask(kind message.DHCPType) {
	if u.s.c.isStatic() {
		u.keepAlive()
		return
	}
	u.request.begin(kind, u.s.c.now)
	u.resend()
}

func (u *uplink) resend() {
	u.send(u.s.sign(&u.request, message.AllDHCPServers, u.options()...))
	if u.failed {
		u.s.c.after(&u.timer, backoff(u.patience(), u.request.tries))
	} else {
		u.s.c.after(&u.timer, u.patience())
	}
}

func (u *uplink) keepAlive() {
	c, to := u.s.c, message.NodeAddress(u.s.id)
	if c.isStatic() {
		to = message.AnyServer
	}
	if u.misses++; u.misses == 1 {
		u.nonce = message.NewNonce()
	}
	u.probed = c.now
	u.send((&message.NS{Src: c.own.address(), Dst: to, Target: to, Nonce: u.nonce}).Encode())
	if u.misses == 1 && u == u.s.inUse() {
		c.probeMTU(u.s.peer, c.own.address(), to)
	}
	if u.failed {
		c.after(&u.timer, backoff(u.patience(), u.misses))
	} else {
		c.after(&u.timer, u.patience())
	}
}

// alive takes the answer to a keepalive.
func (u *uplink) alive() {
	c := u.s.c
	u.rtt, u.nonce, u.misses, u.doubted = c.now.Sub(u.probed), "", 0, false
	if !u.request.pending {
		c.after(&u.timer, 0)
	}
	if u.failed && c.isStatic() {
		u.recover()
		c.reconcile()
	}
}

// acknowledged takes the Reply to a Rebind or a Renew.
func (u *uplink) acknowledged() {
	c := u.s.c
	u.registered, u.misses, u.doubted = true, 0, false
	c.after(&u.timer, 0)
	if u.failed {
		if u.recover(); len(u.s.uplinks) > 1 {
			u.ask(message.Rebind) // now with its true preference
		}
	}
	// The Server may have seen a new address that the Client cannot.
	if c.reconcile(); u.request.kind == message.Rebind && u == c.uplink() {
		c.moved()
	}
}

func (u *uplink) recover() {
	u.failed = false
	u.s.c.note(Answering, u.link.Name, u.s.at)
}

// doubtInterval keeps a flood of errors from using up the Server's allowance.
const doubtInterval = 100 * time.Millisecond

// doubt takes an ICMP "unreachable", which anyone can forge. The link fails if the
// error quotes the nonce of a keepalive, or if the next answer does not come.
func (u *uplink) doubt(quote []byte) {
	switch {
	case u.nonce != "" && bytes.Contains(quote, []byte(u.nonce)):
		u.fail()
	case u.misses > 0 || u.request.pending:
		u.doubted = true
	case u.s.c.now.Sub(u.probed) >= doubtInterval:
		u.doubted = true
		u.keepAlive()
	}
}

func (u *uplink) fail() {
	u.failed = true
	u.s.c.note(Silent, u.link.Name, u.s.at)
	u.ask(message.Rebind)
	if other := u.s.inUse(); !other.failed {
		other.ask(message.Rebind)
	}
	u.s.c.reconcile()
}
