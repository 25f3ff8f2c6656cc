package aero

import (
	"crypto/rand"
	"net/netip"
	"time"

	"cairn/internal/aero/message"
	"cairn/internal/timer"
)

// exchange is a request and its retransmissions, each with a new counter.
type exchange struct {
	kind        message.DHCPType
	transaction uint32
	began       time.Time
	tries       int
	pending     bool
	// A Reply must echo a counter from first to last.
	first, last uint64
}

func newTransaction() uint32 {
	var b [3]byte
	rand.Read(b[:])
	return uint32(b[0])<<16 | uint32(b[1])<<8 | uint32(b[2])
}

func (e *exchange) begin(kind message.DHCPType, now time.Time) {
	*e = exchange{kind: kind, began: now, pending: true, transaction: newTransaction()}
}

// rename disowns the tries so far.
func (e *exchange) rename() { e.first = 0 }

func (e *exchange) isAnsweredBy(m *message.DHCP) bool {
	if e.first == 0 || m.Transaction != e.transaction {
		return false
	}
	return e.first <= m.Counter && m.Counter <= e.last || m.Status == message.UnspecFail && e.pending
}

// sign makes the next try of an exchange.
func (s *session) sign(e *exchange, dst netip.Addr, links ...message.Link) []byte {
	c := s.c
	if e.tries, e.last = e.tries+1, c.counter.next(c.now); e.first == 0 {
		e.first = e.last
	}
	m := message.DHCP{
		Src: c.own.address(), Dst: dst, Type: e.kind, Transaction: e.transaction, ClientID: c.cfg.ID,
		Prefixes: c.own.List(), Elapsed: c.now.Sub(e.began), Links: links, For: s.at.Addr(), Counter: e.last,
	}
	switch e.kind {
	case message.Solicit:
		m.Src, m.RapidCommit = netip.IPv6Unspecified(), true
	case message.Renew, message.Release:
		m.ServerID = s.id
	}
	return m.Sign(c.cfg.Secret)
}

func (c *Client) takeReply(m *message.DHCP, from *session) {
	switch {
	case m.Type != message.Reply || c.isStatic():
		c.refuse(Malformed)
		return
	case m.ClientID != c.cfg.ID || !m.Verify(c.cfg.Secret):
		c.refuse(BadSignature)
		return
	}
	for _, u := range from.uplinks {
		if u.request.isAnsweredBy(m) {
			if c.settle(&u.request, m, &u.timer) {
				from.extend(m)
				u.acknowledged()
			}
			return
		}
	}
	for _, s := range c.sessions {
		if e := &s.request; e.isAnsweredBy(m) && (s == from || e.kind == message.Release) {
			switch {
			case !c.settle(e, m, &s.timer):
			case s.state == joining:
				s.extend(m)
				s.join()
				c.reconcile()
			case s.state == releasing:
				s.linger()
				c.reconcile()
			}
			return
		}
	}
	c.refuse(Replay)
}

// settle reports whether a Reply completes an exchange. If it is a challenge
// (see Server.isFresh), the exchange's timer is made to fire at once.
func (c *Client) settle(e *exchange, m *message.DHCP, retry *timer.Timer) bool {
	if m.Status == message.UnspecFail {
		if challenge := uint32(m.Counter); challenge != e.transaction {
			e.transaction = challenge
			c.after(retry, 0)
		}
		return false
	}
	if e.first = m.Counter + 1; !e.pending {
		return false // it answers a retransmission
	}
	if e.kind != message.Release && (m.Status != message.Success || len(m.Prefixes) == 0 || m.Lifetime == 0) {
		c.refuse(Malformed)
		return false
	}
	e.pending = false
	return true
}

// extend records the lease in a Reply.
func (s *session) extend(m *message.DHCP) {
	c := s.c
	if s.state == joined {
		c.counters.Events[Renewed]++
	}
	renewal := m.T1
	if renewal == 0 || renewal >= m.Lifetime {
		renewal = m.Lifetime / 2
	}
	s.id, s.renewAt, s.expires = m.ServerID, c.now.Add(renewal), c.now.Add(m.Lifetime)
	c.timers.Set(&s.timer, s.expires)
	c.asps = m.ASPs
	c.adopt(PrefixesOf(m.Prefixes...))
}
