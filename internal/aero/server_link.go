package aero

import (
	"cmp"
	"net/netip"
	"slices"

	"cairn/internal/rib"
)

const (
	maxLinks = 8 // of one Client
	// staleSeconds of silence from a Client let another take its endpoint, as when
	// a NAT gives the port to someone else.
	staleSeconds = 30
)

// leaseLink is one registered link of a Client.
type leaseLink struct {
	*peer
	id, preference uint8
}

// best returns where a Client's packets go, or nil if it has no link.
func (l *lease) best() *peer {
	if len(l.links) == 0 {
		return nil
	}
	return l.links[0].peer
}

// find returns the place of a link, or -1. A hand-configured Client has one
// link, under any ID.
func (l *lease) find(id uint8) int {
	return slices.IndexFunc(l.links, func(link leaseLink) bool { return link.id == id || l.id == "" })
}

// claim reports whether a Client may use an endpoint, and frees it if need be.
func (s *Server) claim(at netip.AddrPort, l *lease) bool {
	p := s.peers[at]
	switch {
	case p == nil || p.lease == nil:
		return s.routers[at] == nil && !s.isRouter(at)
	case p.lease == l:
		return true
	case p.lease.id == "" || p.lease.state != leaving && uint32(s.uptime().Seconds())-p.lease.heard < staleSeconds:
		return false
	}
	s.setLinks(p.lease, slices.DeleteFunc(slices.Clone(p.lease.links), func(link leaseLink) bool { return link.peer == p }))
	return true
}

// setLinks replaces a Client's links.
func (s *Server) setLinks(l *lease, links []leaseLink) {
	slices.SortFunc(links, func(a, b leaseLink) int {
		return cmp.Or(cmp.Compare(b.preference, a.preference), cmp.Compare(a.id, b.id))
	})
	if slices.Equal(l.links, links) {
		return
	}
	for _, old := range l.links {
		if !slices.ContainsFunc(links, func(link leaseLink) bool { return link.peer == old.peer }) {
			old.lease = nil
			s.sync(old.peer)
		}
	}
	for _, link := range links {
		if link.lease != l {
			link.lease = l
			s.sync(link.peer)
		}
	}
	l.links = links
	for _, prefix := range l.prefixes().List() {
		if len(links) == 0 {
			s.withdraw(prefix)
		} else {
			s.check(s.rib.Set(prefix, tunnelTo(l.best().at)))
		}
	}
}

// answerFrom makes a Client's packets come from the locator that it chose,
// which is all that it and its NAT will accept.
func (s *Server) answerFrom(p *peer, locator netip.Addr) {
	alike := func(a netip.Addr) bool { return a != locator && a.Is4() == locator.Is4() }
	if s.via(p).Source.IsValid() || slices.ContainsFunc(s.locators, alike) {
		s.steer(p, rib.Underlay{Source: locator})
	}
}
