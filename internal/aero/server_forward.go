package aero

import (
	"slices"

	"cairn/internal/aero/message"
)

// fromClient takes a message, other than a request for a lease, from a connected Client.
func (s *Server) fromClient(in received, sender *peer) {
	l := sender.lease
	if _, ok := l.prefixes().holding(in.src); !ok {
		s.disown(in)
		return
	}
	l.heard = uint32(s.uptime().Seconds())
	if s.isOurs(in.dst) {
		s.answer(in, sender, l.state != damped && !s.isCutOff())
		if _, keepalive := in.msg.(*message.NS); keepalive && sender == l.best() {
			s.probeMTU(sender, s.self, l.prefixes().address())
		}
		return
	}
	switch m := in.msg.(type) {
	case *message.Redirect:
		if !credible(m, s.cfg.VPs) || m.Prefix() != l.prefixes().like(m.Destination) || !s.fillIn(m.Links, l) {
			s.refuse(BadRedirect)
			return
		}
		in.Packet = m.Encode()
	case *message.NA:
		if m.Target != m.Src || !m.Solicited && !s.fillIn(m.Links, l) {
			s.refuse(UnknownSender)
			return
		}
		in.Packet = m.Encode()
	}
	s.forward(in, l)
}

// isCutOff reports whether the Server has lost every Relay that it had.
func (s *Server) isCutOff() bool {
	return s.heardRouter && !s.cfg.Gateway && !slices.ContainsFunc(s.relays, s.answers)
}

// fillIn writes the addresses that the Server has seen over whatever a Client
// put in its TLLAOs. It fails unless every link is registered.
func (s *Server) fillIn(links []message.Link, l *lease) bool {
	for i := range links {
		at := l.find(links[i].ID)
		if at < 0 {
			return false
		}
		links[i].Addr = s.written(l.links[at].at)
	}
	return len(links) > 0
}

// forward passes on a link-local packet from a Client, or with nil from a router.
func (s *Server) forward(in received, sender *lease) {
	m, isRedirect := in.msg.(*message.Redirect)
	switch to := s.leaseFor(in.dst); {
	case isRedirect && s.cfg.Redirect == RedirectOff:
		s.refuse(Declined)
	case to != nil && to != sender:
		s.deliver(in, to, sender)
	case isRedirect && !m.Predirect && sender != nil && s.cfg.Redirect == RedirectServer:
		s.refuse(BadRedirect)
	case s.cfg.Gateway:
		s.relay(in)
	case to != nil || sender == nil || len(s.relays) == 0: // never back, nor from Relay to Relay (AERO 3.6)
		s.refuse(NoRoute)
	default:
		s.pass(in, s.way(s.nextRelay().peer))
	}
}

func (s *Server) deliver(in received, to, sender *lease) {
	switch {
	case s.cfg.Redirect == RedirectServer && s.standIn(in, to, sender):
	case to.best() == nil:
		s.refuse(NoRoute)
	default:
		s.pass(in, s.way(to.best()))
	}
}

// nextRelay takes the Relays that answer in turn, so that a retry tries another.
func (s *Server) nextRelay() *router {
	for range s.relays {
		if s.turn++; s.answers(s.relays[s.turn%len(s.relays)]) {
			break
		}
	}
	return s.relays[s.turn%len(s.relays)]
}
