package aero

import (
	"net/netip"
	"time"

	"cairn/internal/aero/message"
	"cairn/internal/fib"
)

// How long a correspondent is left to the Server after its path fails.
const (
	shortHold = time.Second // if the path had worked
	longHold  = 30 * time.Second
)

// directPath is the way out to a correspondent, or to its Server. Data takes it
// only while it answers NS, so a path that cannot work loses nothing.
type directPath struct {
	to     *peer // nil if there is none
	open   bool  // ForwardTime is running, and the route is in the RIB
	worked bool
	nonce  message.Nonce
	misses int
	// notices is how many unsolicited NAs are still to be sent.
	notices int

	forwardUntil, heldUntil time.Time
	used, redirected        time.Time
}

// aim points a path at an endpoint, and probes it.
func (c *Client) aim(other *correspondent, at netip.AddrPort) {
	d := other.direct
	if d.to != nil && d.to.at == at {
		return
	}
	c.dropPath(other)
	if c.canReach(at) {
		d.to = c.peerAt(at)
		d.to.paths++
		c.reprobe(other)
	}
}

// reprobe closes a path until it has answered again.
func (c *Client) reprobe(other *correspondent) {
	d := other.direct
	c.closePath(other)
	if u := c.uplink(); u != nil && d.to.session == nil {
		c.steer(d.to, u.link.wayTo(d.to.at.Addr()))
	}
	d.nonce, d.misses = message.NewNonce(), 0
	c.after(&other.timer, 0)
}

func (c *Client) closePath(other *correspondent) {
	if other.direct.open {
		other.direct.open = false
		c.withdraw(other.prefix)
	}
}

func (c *Client) dropPath(other *correspondent) {
	c.closePath(other)
	if p := other.direct.to; p != nil {
		p.paths--
		other.direct.to = nil
		c.sync(p)
	}
}

func (c *Client) failPath(other *correspondent) {
	d := other.direct
	c.note(PathFailed, other.prefix.String(), d.to.at)
	c.dropPath(other)
	if d.heldUntil = c.now.Add(longHold); d.worked {
		d.heldUntil, d.worked = c.now.Add(shortHold), false
	}
}

// tend is a correspondent's timer.
func (c *Client) tend(other *correspondent) {
	d := other.direct
	if !c.now.Before(other.acceptUntil) {
		c.stopAccepting(other)
	}
	announced := d.notices > 0 && c.announce(other)
	c.after(&other.timer, probeInterval)
	switch {
	case d.to == nil:
	case d.misses >= maxRetry:
		c.failPath(other)
	case d.open && !c.now.Before(d.forwardUntil), c.now.Sub(d.redirected) >= unvouchedAfter:
		c.dropPath(other)
	case announced && d.notices == maxRetry-1:
		c.after(&other.timer, firstRetry) // an NS would outrun the news
	case !d.open && d.notices == maxRetry: // nor may it go before the news
	case !d.open || d.misses > 0 || c.now.Sub(d.used) < 2*probeInterval:
		c.probe(other)
	}
	if d.to == nil && other.from == nil && !c.now.Before(d.heldUntil) {
		c.forget(other)
	}
}

// probe is AERO 3.14.
func (c *Client) probe(other *correspondent) {
	d := other.direct
	src, dst := message.Address(c.own.like(other.prefix.Addr())), message.Address(other.prefix)
	c.send(d.to, (&message.NS{Src: src, Dst: dst, Target: dst, Nonce: d.nonce}).Encode())
	if d.open && d.misses == 0 {
		c.probeMTU(d.to, src, dst)
	}
	if d.misses++; d.open && d.misses > 1 {
		c.after(&other.timer, retryInterval)
	}
}

// confirmed takes the answer to a probe.
func (c *Client) confirmed(other *correspondent) {
	d := other.direct
	if d.misses, d.forwardUntil = 0, c.now.Add(forwardTime); d.open {
		return
	}
	d.open, d.worked = true, true
	route := tunnelTo(d.to.at)
	route.Inward, route.Flags = true, fib.Notify
	c.check(c.rib.Set(other.prefix, route))
	c.note(PathOpened, other.prefix.String(), d.to.at)
}

// moved follows a change in where the Client's packets come from, or seem to.
// Correspondents would refuse them, so they go by the Server until told (AERO 3.15).
func (c *Client) moved() {
	for _, other := range c.correspondents.All() {
		d := other.direct
		d.notices, d.heldUntil = maxRetry, time.Time{}
		c.after(&other.timer, 0)
		switch {
		case d.to == nil:
		case c.canReach(d.to.at):
			c.reprobe(other)
		default:
			c.dropPath(other)
		}
	}
}

func (c *Client) announce(other *correspondent) bool {
	own := message.Address(c.own.like(other.prefix.Addr()))
	sent := c.viaServer(func(link message.Link) []byte {
		return (&message.NA{
			Src: own, Dst: message.Address(other.prefix), Target: own, Router: true, Override: true,
			Links: []message.Link{link}, Timestamp: c.now,
		}).Encode()
	})
	if sent {
		other.direct.notices--
	}
	return sent
}
