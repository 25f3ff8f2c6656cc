package aero

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"cairn/internal/aero/message"
	"cairn/internal/fib"
	"cairn/internal/rib"
	"cairn/internal/timer"
)

const (
	defaultKeepalive = 10 * time.Second
	maxCandidates    = 64 // Servers to choose from
)

// Client is the state machine of a Client.
type Client struct {
	*node
	cfg ClientConfig
	env ClientEnv

	links    []Link
	sessions []*session // best first, then those no longer listed
	active   *session   // the one that carries the traffic
	exit     rib.Underlay

	own    Prefixes
	asps   []netip.Prefix // from the last Reply
	vps    []netip.Prefix // those and the configured ones
	routes map[netip.Prefix]struct{}

	counter counter
	sent    uint64 // the last value of cfg.Sent
	sentAt  time.Time

	asking  map[netip.Addr]*predirect // by the AERO address of the destination
	errands timer.Budget
}

// NewClient returns a Client with no links and no Servers.
func NewClient(now time.Time, cfg ClientConfig, r *rib.RIB, env ClientEnv) *Client {
	c := &Client{
		node: newNode(now, cfg.Tunnel, r, env), cfg: cfg, env: env,
		counter: newCounter(now, cfg.Counter, env.SaveCounter), asking: map[netip.Addr]*predirect{},
	}
	c.Reconfigure(now, cfg)
	return c
}

// Reconfigure applies new settings, but for ID, Own and Counter.
func (c *Client) Reconfigure(now time.Time, cfg ClientConfig) {
	cfg.ID, cfg.Own = c.cfg.ID, c.cfg.Own
	cfg.MaxServers, cfg.Keepalive = cmp.Or(cfg.MaxServers, 1), cmp.Or(cfg.Keepalive, defaultKeepalive)
	if cfg.Sent == nil {
		cfg.Sent = c.cfg.Sent
	}
	if cfg.Redirect != c.cfg.Redirect {
		c.forgetCorrespondents()
	}
	if c.now, c.cfg, c.tunnel = now, cfg, cfg.Tunnel; c.isStatic() {
		c.cfg.MaxServers = maxCandidates // each of them announces it, so it must accept from each
		c.adopt(cfg.Own)
	}
	c.reconcile()
}

func (c *Client) isStatic() bool { return c.cfg.Own != Prefixes{} }

// SetLinks replaces the uplinks that are up. It costs little if nothing changed.
func (c *Client) SetLinks(now time.Time, links []Link) {
	links = slices.SortedFunc(slices.Values(links), func(a, b Link) int {
		return cmp.Or(cmp.Compare(b.Preference, a.Preference), cmp.Compare(a.ID, b.ID))
	})
	if links = links[:min(len(links), maxLinks)]; slices.Equal(c.links, links) {
		return
	}
	c.now, c.links, c.locators = now, links, nil
	for _, link := range links {
		c.locators = append(c.locators, link.IPv4.Addr, link.IPv6.Addr)
	}
	for _, s := range c.sessions {
		s.relink()
	}
	c.reconcile()
}

// SetServers replaces the Servers to choose from, best first.
func (c *Client) SetServers(now time.Time, servers []netip.Addr) {
	c.now = now
	var next []*session
	for _, addr := range servers[:min(len(servers), maxCandidates)] {
		is := func(s *session) bool { return s.at.Addr() == addr }
		if i := slices.IndexFunc(c.sessions, is); i >= 0 {
			next, c.sessions = append(next, c.sessions[i]), slices.Delete(c.sessions, i, i+1)
		} else if !slices.ContainsFunc(next, is) {
			next = append(next, c.newSession(addr))
		}
	}
	listed := len(next)
	c.sessions = append(next, c.sessions...)
	for i, s := range c.sessions {
		s.listed = i < listed
	}
	c.reconcile()
}

// Leave releases every lease, once, for a Client that is shutting down.
func (c *Client) Leave(now time.Time) {
	c.now = now
	for _, s := range c.sessions {
		if s.holdsLease() && !c.isStatic() {
			s.request.begin(message.Release, now)
			s.releaseDirectly()
		}
		s.listed = false
		s.stop()
	}
	c.reconcile()
}

// Handle implements Machine.
func (c *Client) Handle(now time.Time, p fib.Punt) {
	if c.now = now; p.Kind == fib.PuntNotify {
		c.noticed(p.Packet)
		return
	}
	in, ok := c.receive(p)
	if !ok {
		return
	}
	var from *session
	if i := slices.IndexFunc(c.sessions, func(s *session) bool { return s.at == in.From }); i >= 0 {
		from = c.sessions[i]
	}
	if m, ok := in.msg.(*message.DHCP); ok && from != nil {
		c.takeReply(m, from)
		return
	}
	if from != nil && from.peer == nil {
		from = nil // only a candidate
	}
	if _, ours := c.own.holding(in.dst); !ours {
		c.disown(in)
		return
	}
	switch m := in.msg.(type) {
	case *message.NS:
		c.takeNS(in, m, from)
	case *message.NA:
		c.takeNA(in, m, from)
	case *message.Redirect:
		c.takeRedirect(m, from)
	default:
		if from == nil {
			c.disown(in)
		} else if _, ok := m.(*message.RA); !ok {
			c.refuse(Malformed)
		}
	}
}

// UnderlayError implements Machine. An unreachable correspondent is left to the
// Server, and a Server that proves unreachable for another (AERO 3.10).
func (c *Client) UnderlayError(now time.Time, icmp []byte) {
	e, unreachable := c.underlayError(now, icmp)
	if !unreachable {
		return
	}
	p := c.peers[e.to]
	if p.paths > 0 {
		for _, other := range c.correspondents.All() {
			if other.direct.to == p {
				c.failPath(other)
			}
		}
	}
	if s := p.session; s != nil && s.state == joined {
		for _, u := range s.uplinks {
			if u.way.Source == e.Outer.Src() && u.registered && !u.failed {
				u.doubt(e.inner)
			}
		}
	}
}

// Status implements Machine.
func (c *Client) Status(now time.Time) Status {
	var list []Neighbor
	for _, s := range c.sessions {
		if s.state != idle {
			list = append(list, s.describe(now))
		}
	}
	return Status{Own: c.own, Neighbors: append(list, c.correspondentNeighbors("correspondent", now)...)}
}

// VPs returns the virtual prefixes that are configured or that a Server has
// sent. The caller must not change them.
func (c *Client) VPs() []netip.Prefix { return c.vps }

// Counters implements Machine.
func (c *Client) Counters() Counters {
	counters := c.counters
	counters.Correspondents = c.correspondents.Size()
	for _, s := range c.sessions {
		if s.state == joined {
			counters.Servers++
		}
	}
	return counters
}

// isBusy reports whether the Client has sent data lately. It stays so for a
// while, since data that comes in stops going out when a path breaks.
func (c *Client) isBusy() bool {
	if c.cfg.Sent != nil {
		if sent := c.cfg.Sent(); sent != c.sent {
			c.sent, c.sentAt = sent, c.now
		}
	}
	return c.now.Sub(c.sentAt) < maxRetry*probeInterval
}
