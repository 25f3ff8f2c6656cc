package aero

import (
	"slices"
	"time"

	"cairn/internal/aero/message"
)

// A counter is the sender's clock in nanoseconds, or more. It is recent if it is
// within these bounds of the Server's.
const (
	recentBehind = 10 * time.Second
	recentAhead  = time.Second
)

// serve answers a Client's DHCPv6 message (AERO 3.11.3 and 3.15). Only a Release
// may come through a Relay.
func (s *Server) serve(in received, m *message.DHCP, relayed bool) {
	enrolment, enrolled := s.env.Lookup(m.ClientID)
	switch {
	case m.Type == message.Reply:
		s.refuse(Malformed)
		return
	case !enrolled:
		s.refuse(UnknownClient)
		return
	case !m.Verify(enrolment.Secret):
		s.refuse(BadSignature)
		return
	case !slices.Contains(s.locators, m.For) || m.ServerID != 0 && m.ServerID != s.cfg.ID:
		s.refuse(WrongServer)
		return
	}
	l := s.clients[m.ClientID]
	if l == nil {
		l = s.newLease(m.ClientID)
		s.clients[l.id] = l
	}
	if m.Counter <= l.counter {
		s.refuse(Replay)
		return
	}
	l.counter = m.Counter

	// Echoing the counter binds the Reply to this request.
	reply := message.DHCP{
		Src: s.self, Dst: enrolment.Prefixes.address(), Type: message.Reply, Transaction: m.Transaction,
		ClientID: m.ClientID, ServerID: s.cfg.ID, Counter: m.Counter,
	}
	switch {
	case !s.isFresh(l, m):
		s.counters.Events[Challenged]++
		reply.Status, reply.Counter = message.UnspecFail, uint64(l.challenge)
	case m.Type == message.Release:
		s.release(l)
	case relayed:
		s.refuse(Conflict)
		return
	case !s.grant(l, in, m, enrolment.Prefixes):
		return
	default:
		reply.RapidCommit, reply.Unicast, reply.ASPs = m.Type == message.Solicit, s.self, s.cfg.VPs
		reply.Prefixes, reply.Lifetime, reply.T1, reply.T2 = l.prefixes().List(), s.cfg.Lease, s.cfg.Lease/2, s.cfg.Lease*4/5
	}
	s.reply(in, reply.Sign(enrolment.Secret))
}

// isFresh judges a Client's first message, with no earlier counter to compare. It
// must have the record's challenge as its transaction ID, which costs a round trip
// and needs nothing stored. A fast clock makes old messages look new, so a clock's
// word is taken only for a Solicit, which is rare and must be quick.
func (s *Server) isFresh(l *lease, m *message.DHCP) bool {
	if !l.fresh {
		made := time.Unix(0, int64(m.Counter))
		age := s.now.Sub(made)
		l.fresh = m.Transaction == l.challenge ||
			m.Type == message.Solicit && !made.Before(s.forgot) && -recentAhead < age && age < recentBehind
	}
	return l.fresh
}

// grant makes or extends a lease. The directory is the authority, so a Renew or
// Rebind serves as well as a Solicit after the Server has restarted.
func (s *Server) grant(l *lease, in received, m *message.DHCP, prefixes Prefixes) bool {
	enabled := slices.DeleteFunc(slices.Clone(m.Links), func(link message.Link) bool { return link.Preference == 0 })
	if len(enabled) > 1 || len(enabled) == 0 && (l.state == ended || m.Type == message.Solicit) {
		s.refuse(Malformed) // one outer address speaks for one link
		return false
	}
	if len(enabled) == 1 && !s.claim(in.From, l) {
		s.refuse(Conflict)
		return false
	}
	if l.state != ended && l.prefixes() != prefixes {
		s.end(l, Revoked)
	}
	joins := l.state == ended || l.state == leaving
	if l.state == ended {
		if why, ok := s.begin(l, prefixes); !ok {
			s.refuse(why)
			return false
		}
	}

	// A Solicit comes from a Client that remembers none of its links.
	links := slices.DeleteFunc(slices.Clone(l.links), func(old leaseLink) bool {
		return m.Type == message.Solicit || len(enabled) == 1 && old.at == in.From ||
			slices.ContainsFunc(m.Links, func(link message.Link) bool { return link.ID == old.id })
	})
	for _, link := range enabled {
		if len(links) >= maxLinks {
			s.refuse(Full)
			return false
		}
		links = append(links, leaseLink{s.peerAt(in.From), link.ID, link.Preference})
	}
	was := l.best()
	s.setLinks(l, links)
	if len(enabled) == 1 {
		s.answerFrom(s.peers[in.From], in.To)
	}

	l.heard, l.expiry = uint32(s.uptime().Seconds()), s.uptime()+s.cfg.Lease
	switch {
	case joins:
		s.note(Joined, l.id, in.From)
		s.advertise(l)
	case l.best() != was && l.best() != nil:
		s.note(Moved, l.id, l.best().at)
	default:
		s.counters.Events[Renewed]++
	}
	s.pruneVisitors(l, maxVisitors)
	s.schedule(l)
	return true
}
