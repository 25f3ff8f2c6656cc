package aero

import (
	"net/netip"
	"slices"

	"cairn/internal/fib"
	"cairn/internal/rib"
	"cairn/internal/stats"
)

// reconcile follows any change in the sessions. It joins the best Servers that
// answer, keeps trying better ones that do not, and leaves a Server only when
// those that replace it are joined (AERO 3.15).
func (c *Client) reconcile() {
	var surplus []*session
	needed, ready := c.cfg.MaxServers, true
	for _, s := range c.sessions {
		if !s.listed || needed == 0 {
			surplus = append(surplus, s)
			continue
		}
		if s.start(); !s.isDown() {
			needed, ready = needed-1, ready && s.state == joined
		}
	}
	for _, s := range surplus {
		if s.state == joining {
			s.stop()
		} else if s.state == joined && ready && needed < c.cfg.MaxServers {
			s.leave()
		}
	}
	c.sessions = slices.DeleteFunc(c.sessions, func(s *session) bool { return !s.listed && s.state == idle })
	c.choose()
	if c.active == nil && !c.isStatic() {
		c.adopt(Prefixes{})
	}
	c.route()
	c.followExit()
}

// choose picks the Server that carries the traffic.
func (c *Client) choose() {
	was := c.active
	if i := slices.IndexFunc(c.sessions, func(s *session) bool { return s.state == joined && !s.isDown() }); i >= 0 {
		c.active = c.sessions[i]
	} else if was == nil || !was.holdsLease() {
		c.active = nil
		if i := slices.IndexFunc(c.sessions, (*session).holdsLease); i >= 0 {
			c.active = c.sessions[i]
		}
	}
	if was != nil && c.active != nil && c.active != was && was.isDown() {
		c.note(Failover, c.active.at.Addr().String(), c.active.at)
	}
	for _, s := range c.sessions {
		if u := s.inUse(); u != nil && s.peer != nil {
			c.steer(s.peer, u.way)
		}
	}
	// With no Server to vouch for it, a Client may have been revoked.
	if !slices.ContainsFunc(c.sessions, func(s *session) bool { return s.state != idle && (!s.isSilent() || len(s.uplinks) == 0) }) {
		c.forgetCorrespondents()
	}
}

func (c *Client) adopt(own Prefixes) {
	if own != c.own {
		c.forgetCorrespondents()
		c.own = own
		c.env.Delegated(own)
	}
}

// route sends everything to the Server in use, but for the Client's own
// prefixes, whose unused parts go nowhere (AERO 3.2).
func (c *Client) route() {
	c.vps = append(slices.Clone(c.cfg.VPs), c.asps...)
	routes := map[netip.Prefix]rib.Route{}
	for _, own := range c.own.List() {
		if c.active != nil {
			route := tunnelTo(c.active.at)
			route.Inward = true
			routes[defaults.like(own.Addr())] = route
			route.Flags = fib.Notify
			for _, vp := range c.vps {
				if c.cfg.Redirect != RedirectOff && vp.Addr().Is4() == own.Addr().Is4() {
					routes[vp] = route
				}
			}
		}
		routes[own] = rib.Route{Source: rib.SourceAERO, Kind: fib.Reject, Reason: stats.DropUnreachable}
	}
	for prefix := range c.routes {
		if _, kept := routes[prefix]; !kept {
			c.withdraw(prefix)
		}
	}
	c.routes = make(map[netip.Prefix]struct{}, len(routes))
	for prefix, route := range routes {
		c.routes[prefix] = struct{}{}
		c.check(c.rib.Set(prefix, route))
	}
}

// uplink returns the link that carries the traffic, or nil.
func (c *Client) uplink() *uplink {
	if c.active == nil {
		return nil
	}
	return c.active.inUse()
}

// followExit notices when the traffic leaves by another link or address.
func (c *Client) followExit() {
	var exit rib.Underlay
	if u := c.uplink(); u != nil {
		exit = rib.Underlay{Source: u.way.Source, Link: u.way.Link}
	}
	if exit != c.exit {
		c.exit = exit
		c.moved()
	}
}

// wayTo returns how a link reaches an address. Its Source is invalid if it cannot.
func (l Link) wayTo(addr netip.Addr) rib.Underlay {
	a := l.IPv6
	if addr.Is4() {
		a = l.IPv4
	}
	switch {
	case a.Subnet.Contains(addr):
		return rib.Underlay{Source: a.Addr, Link: l.Index}
	case a.Gateway.IsValid():
		return rib.Underlay{Source: a.Addr, Link: l.Index, Gateway: a.Gateway}
	}
	return rib.Underlay{Source: a.Addr}
}
