package aero

import (
	"net/netip"
	"time"

	"cairn/internal/aero/message"
	"cairn/internal/header"
	"cairn/internal/timer"
)

const (
	maxCorrespondents = 4096 // and as many unanswered Predirects
	// errandsPerSecond bounds what goes through the Server for route optimisation,
	// which must not use up the Server's allowance for keepalives.
	errandsPerSecond    = 100
	longestPredirectGap = 32 * time.Second
)

// predirect is a Predirect that has not been answered.
type predirect struct {
	nonce message.Nonce
	gap   time.Duration
	next  time.Time
	timer timer.Timer
}

// viaServer sends a message for another Client, and reports whether it went.
func (c *Client) viaServer(build func(link message.Link) []byte) bool {
	u := c.uplink()
	if u == nil || !u.registered {
		return false
	}
	if !c.errands.Allow(c.now, errandsPerSecond) {
		c.refuse(Full)
		return false
	}
	u.send(build(u.option()))
	return true
}

// noticed takes the start of a packet that went to another Client.
func (c *Client) noticed(ip header.IP) {
	if !ip.ShowsHeader() || c.cfg.Redirect == RedirectOff || !c.own.like(ip.Dst()).Contains(ip.Src()) {
		return
	}
	if other, known := c.correspondents.Lookup(ip.Dst()); known {
		d := other.direct
		if d.used = c.now; c.now.Before(d.heldUntil) || d.to != nil && c.now.Sub(d.redirected) < revouchAfter {
			return
		}
	}
	dst, own := message.AddressFor(ip.Dst()), c.own.like(ip.Dst())
	p := c.asking[dst]
	switch {
	case p == nil && len(c.asking) >= maxCorrespondents:
		c.refuse(Full)
		return
	case p == nil:
		p = &predirect{nonce: message.NewNonce(), gap: retryInterval}
		p.timer.Fire = func() { delete(c.asking, dst) }
		c.asking[dst] = p
	case c.now.Before(p.next):
		return
	}
	if c.viaServer(func(link message.Link) []byte {
		return (&message.Redirect{
			Src: message.Address(own), Dst: dst, Predirect: true, Target: message.Address(own), PrefixLength: own.Bits(),
			Destination: ip.Src(), Links: []message.Link{link}, Timestamp: c.now, Nonce: p.nonce, Trigger: ip,
		}).Encode()
	}) {
		c.counters.Events[PredirectSent]++
		p.next, p.gap = c.now.Add(p.gap), min(2*p.gap, longestPredirectGap)
	}
	c.after(&p.timer, 2*p.gap+probeInterval)
}

// takeRedirect takes a Redirect or Predirect, which only a Server may bring (AERO 3.13).
func (c *Client) takeRedirect(m *message.Redirect, from *session) {
	prefix := m.Prefix()
	at, located := c.bestLink(m.Links)
	asked := c.asking[message.AddressFor(m.Destination)]
	_, isRoute := c.routes[prefix]
	switch {
	case from == nil || !located || !credible(m, c.vps) || isRoute || prefix.Overlaps(c.own.like(prefix.Addr())),
		!prefix.Contains(m.Destination), !m.Predirect && (asked == nil || asked.nonce != m.Nonce):
		c.refuse(BadRedirect)
		return
	case !c.canReach(at), m.Predirect && c.cfg.Redirect != RedirectClient:
		c.refuse(Declined)
		return
	}
	other := c.correspondentAt(prefix)
	if other == nil {
		c.refuse(Full)
		return
	}
	if !m.Predirect {
		// The entry stays for a while, to know the answers to retransmissions.
		asked.gap = retryInterval
		c.after(&asked.timer, probeInterval)
		other.direct.redirected, other.direct.used = c.now, c.now
		c.aim(other, at)
		return
	}
	if c.vouch(other, at); other.direct.to != nil {
		c.aim(other, at)
	}
	own, _ := c.own.holding(m.Dst)
	c.viaServer(func(link message.Link) []byte { return c.redirectFor(m, own, link) })
}

// canReach reports whether a far end is of the family that the Server sees this
// Client in, and so tells others of (AERO 3.16).
func (c *Client) canReach(at netip.AddrPort) bool {
	return c.exit.Source.IsValid() && c.exit.Source.Is4() == at.Addr().Is4()
}

// correspondentAt finds or makes an entry. It returns nil if there is no room.
func (c *Client) correspondentAt(prefix netip.Prefix) *correspondent {
	other, known := c.correspondents.Get(prefix)
	if !known && c.correspondents.Size() < maxCorrespondents {
		other = &correspondent{prefix: prefix, direct: new(directPath)}
		other.timer.Fire = func() { c.tend(other) }
		c.correspondents.Insert(prefix, other)
		c.after(&other.timer, probeInterval)
	}
	return other
}

func (c *Client) forgetCorrespondents() {
	var all []*correspondent
	for _, other := range c.correspondents.All() {
		all = append(all, other)
	}
	for _, other := range all {
		c.dropPath(other)
		c.forget(other)
	}
}
