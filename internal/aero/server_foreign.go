package aero

import (
	"net/netip"
	"slices"

	"cairn/internal/aero/message"
	"cairn/internal/fib"
)

const (
	maxVisitors = 4096 // foreign Clients that are redirected for one Client
	quickPrune  = 16   // of them are looked at before another is refused
)

// standIn takes the messages that a Server handles in its Client's place when
// Clients may not tunnel to each other (AERO 3.13.9), and reports whether in was one.
func (s *Server) standIn(in received, to, sender *lease) bool {
	switch m := in.msg.(type) {
	case *message.Redirect:
		// Between two of this Server's own Clients there is no shorter way.
		if m.Predirect && sender == nil && to.state != leaving {
			s.admitForeign(in, m, to)
		}
		return m.Predirect || sender != nil
	case *message.NA:
		if m.Solicited {
			return false
		}
		if c := s.correspondentFor(m.Target); c != nil && c.from != nil {
			if at, ok := s.bestLink(m.Links); ok && !s.isRouter(at) {
				s.acceptFrom(c, at)
			}
		}
		return true
	}
	return false
}

// admitForeign answers a Predirect with this Server's own address.
func (s *Server) admitForeign(in received, m *message.Redirect, to *lease) {
	at, ok := s.bestLink(m.Links)
	locator := slices.IndexFunc(s.locators, func(a netip.Addr) bool { return a.Is4() == at.Addr().Is4() })
	c, known := s.correspondents.Get(m.Prefix())
	switch {
	case !ok || !credible(m, s.cfg.VPs) || s.isRouter(at):
		s.refuse(BadRedirect)
		return
	case locator < 0:
		s.refuse(Declined)
		return
	case !known && s.correspondents.Size() >= s.cfg.MaxClients, !s.addVisitor(to, m.Prefix()):
		s.refuse(Full)
		return
	case !known:
		c = &correspondent{prefix: m.Prefix()}
		c.timer.Fire = func() { s.ageForeign(c) }
		s.correspondents.Insert(c.prefix, c)
		s.after(&c.timer, acceptTime)
	}
	s.vouch(c, at)
	prefix, _ := to.prefixes().holding(m.Dst)
	s.reply(in, s.redirectFor(m, prefix, message.Link{Preference: 255, Addr: s.written(atAEROPort(s.locators[locator]))}))
}

func (s *Server) ageForeign(c *correspondent) {
	if c.from != nil && s.now.Before(c.acceptUntil) {
		s.timers.Set(&c.timer, c.acceptUntil)
	} else {
		s.forget(c)
	}
}

func (s *Server) addVisitor(l *lease, prefix netip.Prefix) bool {
	if l.visitors == nil {
		l.visitors = map[netip.Prefix]struct{}{}
	}
	if _, known := l.visitors[prefix]; !known && len(l.visitors) >= maxVisitors {
		s.pruneVisitors(l, quickPrune) // a hand-configured Client never renews
		if len(l.visitors) >= maxVisitors {
			return false
		}
	}
	l.visitors[prefix] = struct{}{}
	return true
}

// pruneVisitors looks at so many foreign Clients, and drops those whose AcceptTime
// has run out.
func (s *Server) pruneVisitors(l *lease, most int) {
	for prefix := range l.visitors {
		if most--; most < 0 {
			return
		}
		if _, known := s.correspondents.Get(prefix); !known {
			delete(l.visitors, prefix)
		}
	}
}

// answerForeign reports whether a message was a foreign Client's NS, and answers it.
func (s *Server) answerForeign(in received) bool {
	m, ok := in.msg.(*message.NS)
	if !ok || s.isOurs(in.dst) {
		return false
	}
	c := s.probedBy(in)
	if c == nil {
		return false
	}
	if l := s.leaseFor(m.Target); l != nil && l.state != leaving {
		prefix, _ := l.prefixes().holding(m.Target)
		s.reply(in, advertisement(m, message.Address(prefix), true))
	} else {
		s.tellGone(c, m.Target)
	}
	return true
}

// misdirected takes the start of a packet that a foreign Client sent for a
// prefix that is not here.
func (s *Server) misdirected(p fib.Punt) {
	if sender := s.peers[p.From]; sender != nil {
		for _, c := range sender.guests {
			if c != nil && c.prefix.Addr().Is4() == p.To.Is4() {
				s.tellGone(c, message.AddressFor(p.To))
			}
		}
	}
}

// tellVisitors sends the foreign Clients of a Client that has left back to their own Servers.
func (s *Server) tellVisitors(l *lease) {
	for prefix := range l.visitors {
		if c, ok := s.correspondents.Get(prefix); ok && c.from != nil {
			s.tellGone(c, message.Address(l.prefixes().like(prefix.Addr())))
		}
	}
	l.visitors = nil
}

// tellGone sends an unsolicited NA whose only link is disabled.
func (s *Server) tellGone(c *correspondent, target netip.Addr) {
	na := message.NA{Src: s.self, Dst: message.Address(c.prefix), Target: target, Override: true, Links: []message.Link{{}}}
	s.send(c.from, na.Encode())
}
