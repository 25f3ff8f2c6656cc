package aero

import (
	"net/netip"
	"time"

	"cairn/internal/aero/message"
	"cairn/internal/header"
	"cairn/internal/timer"
)

// A path lasts only while the Servers carry its Predirects and Redirects, however
// many probes it answers, so that a Client that has been revoked cannot keep it.
const (
	vouchTime    = 2 * time.Minute
	revouchAfter = time.Minute
	// The sender gives up first, so that it loses no packet.
	unvouchedAfter = vouchTime - 10*time.Second
)

// correspondent is a dynamic neighbour cache entry (AERO 3.5): one prefix of
// another Client. A Server keeps those of foreign Clients, and only accepts.
type correspondent struct {
	prefix netip.Prefix
	timer  timer.Timer

	from        *peer // nil unless AcceptTime is running
	acceptUntil time.Time
	vouched     time.Time // when the last Predirect came

	direct *directPath // nil on a Server
}

func (c *correspondent) family() int {
	if c.prefix.Addr().Is4() {
		return 0
	}
	return 1
}

// correspondentFor finds the entry that holds an AERO address, or returns nil.
func (n *node) correspondentFor(aero netip.Addr) *correspondent {
	addr, ok := message.Embedded(aero)
	if !ok {
		return nil
	}
	c, _ := n.correspondents.Lookup(addr)
	return c
}

// acceptFrom moves a correspondent's ingress filter, and leaves its timers alone.
func (n *node) acceptFrom(c *correspondent, at netip.AddrPort) {
	if c.from != nil && c.from.at == at {
		return
	}
	n.stopAccepting(c)
	c.from = n.peerAt(at)
	if former := c.from.guests[c.family()]; former != nil {
		former.from = nil
	}
	c.from.guests[c.family()] = c
	n.sync(c.from)
}

func (n *node) stopAccepting(c *correspondent) {
	if p := c.from; p != nil {
		p.guests[c.family()], c.from = nil, nil
		n.sync(p)
	}
}

// vouch takes a Predirect's word for where a correspondent sends from.
func (n *node) vouch(c *correspondent, at netip.AddrPort) {
	n.acceptFrom(c, at)
	c.vouched, c.acceptUntil = n.now, n.now.Add(acceptTime)
}

// probedBy returns the correspondent that sent an NS by its direct path, having
// reset its AcceptTime (AERO 3.14), or nil.
func (n *node) probedBy(in received) *correspondent {
	c := n.correspondentFor(in.src)
	if c == nil || c.from == nil || c.from.at != in.From || n.now.Sub(c.vouched) >= vouchTime {
		return nil
	}
	c.acceptUntil = n.now.Add(min(acceptTime, vouchTime-n.now.Sub(c.vouched)))
	return c
}

func (n *node) forget(c *correspondent) {
	n.stopAccepting(c)
	n.timers.Stop(&c.timer)
	n.correspondents.Delete(c.prefix)
}

// bestLink returns the endpoint in the most preferred TLLAO that has one.
func (n *node) bestLink(links []message.Link) (at netip.AddrPort, ok bool) {
	var best uint8
	for _, link := range links {
		if link.Preference > best && link.Addr.IsValid() && !link.Addr.Addr().IsMulticast() {
			best, at = link.Preference, n.endpoint(link.Addr)
		}
	}
	return at, best > 0
}

// credible reports whether a Redirect or Predirect speaks for its own sender,
// about a prefix of the overlay.
func credible(m *message.Redirect, vps []netip.Prefix) bool {
	return m.Target == m.Src && m.Nonce != "" && within(vps, m.Prefix())
}

// redirectFor answers a Predirect for a prefix (AERO 3.13).
func (n *node) redirectFor(m *message.Redirect, prefix netip.Prefix, link message.Link) []byte {
	destination, _ := message.Embedded(m.Dst)
	if header.IP(m.Trigger).ShowsHeader() && prefix.Contains(header.IP(m.Trigger).Dst()) {
		destination = header.IP(m.Trigger).Dst()
	}
	n.counters.Events[RedirectSent]++
	return (&message.Redirect{
		Src: message.Address(prefix), Dst: m.Src, Target: message.Address(prefix), PrefixLength: prefix.Bits(),
		Destination: destination, Links: []message.Link{link}, Timestamp: n.now, Nonce: m.Nonce, Trigger: m.Trigger,
	}).Encode()
}

func (n *node) correspondentNeighbors(kind string, now time.Time) (list []Neighbor) {
	for _, c := range n.correspondents.All() {
		e := Neighbor{Kind: kind, State: "accepting", Prefixes: PrefixesOf(c.prefix), Expires: max(c.acceptUntil.Sub(now), 0)}
		p := c.from
		switch d := c.direct; {
		case d == nil:
		case d.open:
			p, e.State, e.Expires, e.PathMTU = d.to, "direct", max(d.forwardUntil.Sub(now), 0), n.via(d.to).PathMTU
		case d.to != nil:
			p, e.State = d.to, "probing"
		case now.Before(d.heldUntil):
			e.State = "failed"
		}
		if p != nil {
			e.Links = []NeighborLink{{Locator: p.at}}
		}
		list = append(list, e)
	}
	return list
}
