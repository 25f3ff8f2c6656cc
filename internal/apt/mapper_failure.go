package apt

import (
	"net/netip"
	"time"
)

// clockSkew is how far a signed message's time may be from this node's. It bounds
// a replay to a mapper that has restarted, or that never got the original.
const clockSkew = 30 * time.Second

// Receive implements Machine.
func (m *Mapper) Receive(now time.Time, from netip.Addr, by Side, icmp []byte) {
	m.now = now
	if !isMessage(from, icmp) {
		if e, ok := m.readError(from, by, icmp); ok {
			m.takeError(e)
		}
		return
	}
	switch message, ok := m.open(from, by, icmp); {
	case !ok:
	case by != Inside:
		m.refuse(WrongSide)
	case !m.serves(from):
		m.refuse(NotRouter)
	case message.Kind == LinkDown:
		m.takeLinkDown(from, message)
	case message.Kind != Unreachable:
		m.refuse(Malformed)
	case m.reverse[message.ETR] == nil:
		m.refuse(Unrelated)
	default:
		m.failETR(message.ETR)
		m.answer(from, message.Prefix.Addr())
	}
}

// takeError is for the packets that the mapper forwarded itself.
func (m *Mapper) takeError(e tunnelError) {
	ours := m.reverse[e.etr] != nil
	if ours && e.inner != nil {
		r, mapped := m.table.Lookup(e.inner.Dst())
		ours = mapped && r.has(e.etr)
	}
	switch {
	case !ours:
		m.refuse(Unrelated)
	case e.TooBig:
		m.translate(e)
	default:
		m.failETR(e.etr)
	}
}

func (m *Mapper) takeLinkDown(from netip.Addr, message Message) {
	r, mapped := m.table.LookupPrefix(message.Prefix)
	if !mapped || !r.has(message.ETR) {
		m.refuse(Unrelated)
		return
	}
	if m.believes(r, message) {
		m.failLink(r, message.ETR)
		m.answer(from, message.Prefix.Addr())
	}
}

// believes checks a signature whenever there is one (APT 7.3).
func (m *Mapper) believes(r *record, message Message) bool {
	l := r.links[message.ETR]
	switch {
	case message.Signature == nil && !m.config.RequireSignatures:
		return true
	case message.Signature == nil:
		m.refuse(Unsigned)
	case !message.isSignedBy(r.Key):
		m.refuse(BadSignature)
	case m.now.Sub(time.Unix(0, message.Time)).Abs() > clockSkew, l != nil && message.Time <= l.stamp:
		m.refuse(Replayed)
	default:
		m.linkOf(r, message.ETR).stamp = message.Time
		return true
	}
	return false
}

// failETR invalidates every entry with an ETR, or starts their time till retry again.
func (m *Mapper) failETR(etr netip.Addr) {
	s := m.reverse[etr]
	known := s.retry.IsSet()
	if m.timers.Set(&s.retry, m.now.Add(m.config.Retry)); !known {
		m.note(ETRFailed, netip.Prefix{}, etr)
		m.reconsiderAll(s)
	}
}

// failLink is failETR for one entry.
func (m *Mapper) failLink(r *record, etr netip.Addr) {
	l := m.linkOf(r, etr)
	known := l.retry.IsSet()
	if m.timers.Set(&l.retry, m.now.Add(m.config.Retry)); !known {
		m.note(LinkFailed, r.Prefix, etr)
		m.reconsider(r)
	}
}

func (m *Mapper) linkOf(r *record, etr netip.Addr) *link {
	if r.links == nil {
		r.links = map[netip.Addr]*link{}
	}
	if r.links[etr] == nil {
		l := new(link)
		l.retry.Fire = func() {
			m.note(Retried, r.Prefix, etr)
			m.reconsider(r)
		}
		r.links[etr] = l
	}
	return r.links[etr]
}
