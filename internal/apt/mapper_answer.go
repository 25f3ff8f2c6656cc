package apt

import (
	"net/netip"
	"slices"
	"sort"
	"time"

	"cairn/internal/timer"
)

const (
	maxAskers = 4096
	// maxClears prefixes are named in one turn; beyond that whole caches are cleared.
	maxClears = 32
)

// Notice implements Machine: the packet is a request for its entry (APT 4.1).
func (m *Mapper) Notice(now time.Time, sender, dst netip.Addr) {
	m.now = now
	if !m.serves(sender) {
		m.refuse(NotRouter)
		return
	}
	r, mapped := m.table.Lookup(dst)
	switch {
	case !mapped || r.best() != sender:
		m.answer(sender, dst)
	case !m.config.RequireSignatures: // or else the ETR's signed message decides
		m.failLink(r, sender) // it would have delivered the packet if it could (APT 5.1.3)
		m.answer(sender, dst)
	}
}

func (m *Mapper) serves(router netip.Addr) bool {
	return slices.ContainsFunc(m.config.Routers, func(p netip.Prefix) bool { return p.Contains(router) })
}

// answer says nothing while no ETR is chosen, so that the router keeps asking.
func (m *Mapper) answer(router, dst netip.Addr) {
	reply := Message{Kind: Negative, TTL: m.config.TTL}
	r, mapped := m.table.Lookup(dst)
	if mapped {
		if reply.Kind, reply.ETR = Entry, r.best(); !reply.ETR.IsValid() || reply.ETR == router {
			return
		}
		if m.isStandIn(r) {
			reply.TTL = min(reply.TTL, m.config.Retry) // in case the word to clear it is lost (APT 5.1.1)
		}
	}
	m.sendClears() // later, they would undo this answer
	if !m.remember(router) {
		m.refuse(Limited)
		return
	}
	reply.Prefix = m.widest(dst, r)
	m.send(router, reply)
	m.note(Answered, reply.Prefix, reply.ETR)
}

// widest returns the widest prefix around dst that lies within its mapping, if it
// has one, and holds no other. Cached, it hides nothing.
func (m *Mapper) widest(dst netip.Addr, own *record) netip.Prefix {
	var shortest int
	if own != nil {
		shortest = own.Prefix.Bits()
	}
	around := func(extra int) netip.Prefix { return netip.PrefixFrom(dst, shortest+extra).Masked() }
	isClear := func(extra int) bool {
		for _, r := range m.table.Subnets(around(extra)) {
			if r != own {
				return false
			}
		}
		return true
	}
	if isClear(0) {
		return around(0)
	}
	return around(sort.Search(dst.BitLen()-shortest, isClear))
}

// remember keeps a router in mind until all that it was told has expired.
func (m *Mapper) remember(router netip.Addr) bool {
	t := m.askers[router]
	if t == nil {
		if len(m.askers) == maxAskers {
			return false
		}
		t = &timer.Timer{Fire: func() { delete(m.askers, router) }}
		m.askers[router] = t
	}
	// The router's TTL starts when the answer arrives.
	if until := m.now.Add(m.config.TTL + time.Second); until.After(m.timers.When(t)) {
		m.timers.Set(t, until)
	}
	return true
}

// outdate has the tunnel routers clear what overlaps a prefix (APT 6).
func (m *Mapper) outdate(prefix netip.Prefix) {
	if len(m.askers) > 0 && len(m.outdated) <= maxClears && !slices.Contains(m.outdated, prefix) {
		m.outdated = append(m.outdated, prefix)
	}
}

func (m *Mapper) sendClears() {
	prefixes := m.outdated
	if m.outdated = nil; len(prefixes) > maxClears {
		prefixes = everything[:]
	}
	for _, prefix := range prefixes {
		for router := range m.askers {
			m.send(router, Message{Kind: Clear, Prefix: prefix})
		}
	}
}
