package aero

import "cairn/internal/aero/message"

// takeNS answers a Server or a correspondent (AERO 3.14). The session is nil
// unless the message came from a Server.
func (c *Client) takeNS(in received, m *message.NS, from *session) {
	own, ours := c.own.holding(m.Target)
	if !ours {
		c.refuse(NoRoute)
		return
	}
	na := advertisement(m, message.Address(own), true)
	if from != nil {
		c.send(from.peer, na)
		return
	}
	switch other := c.probedBy(in); {
	case other == nil:
		c.refuse(UnknownSender)
	case other.direct.open:
		c.send(other.direct.to, na)
	default:
		c.viaServer(func(message.Link) []byte { return na })
	}
}

func (c *Client) takeNA(in received, m *message.NA, from *session) {
	if id, ok := message.NodeID(m.Target); ok && from != nil {
		from.takeNA(m, id)
		return
	}
	other := c.correspondentFor(m.Target)
	if other == nil {
		if from == nil { // a Server may well bring news of a Client that is forgotten
			c.refuse(UnknownSender)
		}
		return
	}
	d := other.direct
	direct := d.to != nil && d.to.at == in.From
	at, located := c.bestLink(m.Links)
	switch {
	case from == nil && !direct:
		c.refuse(UnknownSender)
	case m.Solicited && d.to == nil:
	case m.Solicited && m.Nonce == d.nonce:
		c.confirmed(other)
	case m.Solicited:
		c.takeProbeAnswer(d.to, m.Nonce)
	case !located && direct: // the correspondent has left this Server
		c.failPath(other)
	case located && from != nil:
		if other.from != nil {
			c.acceptFrom(other, at)
		}
		if d.heldUntil = c.now; d.to != nil {
			c.aim(other, at)
		}
	}
}

// takeNA takes the answer to a keepalive or a probe.
func (s *session) takeNA(m *message.NA, id uint32) {
	for _, u := range s.uplinks {
		if u.nonce != "" && u.nonce == m.Nonce {
			if s.c.isStatic() {
				s.id = id
			}
			if u.alive(); s.isolated == m.Router {
				s.isolated = !m.Router
				s.c.reconcile()
			}
			return
		}
	}
	s.c.takeProbeAnswer(s.peer, m.Nonce)
}
