package kernel

import (
	"slices"

	"golang.org/x/sys/unix"
)

// Candidates are the routes of one prefix, in the order that Linux prefers
// them. They are shared, so every edit makes a copy.
//
// Several routes may have the same metric, and a notification does not always
// say which of them it means. An edit then makes its best guess and reports
// that it is not exact, so that a dump can settle the matter.
type candidates []candidate

// best returns the route that Linux uses, less its prefix.
func (cs candidates) best() Route {
	for _, c := range cs {
		if c.kind != Gone {
			return Route{Type: c.kind, Connected: c.connected, NextHops: c.hops}
		}
	}
	return Route{}
}

// span returns the range of candidates that have the metric.
func (cs candidates) span(metric uint32) (from, to int) {
	for from < len(cs) && cs[from].metric < metric {
		from++
	}
	for to = from; to < len(cs) && cs[to].metric == metric; {
		to++
	}
	return from, to
}

func (cs candidates) splice(from, to int, with ...candidate) candidates {
	return slices.Concat(cs[:from], with, cs[to:])
}

// added applies RTM_NEWROUTE with the given header flags.
func (cs candidates) added(c candidate, flags uint16, ipv6 bool) (_ candidates, exact bool) {
	from, to := cs.span(c.metric)
	switch {
	case from == to:
		return cs.splice(from, to, c), true
	case flags&(unix.NLM_F_REPLACE|unix.NLM_F_EXCL) != 0,
		ipv6 && c.includes(cs[from]): // a path joined, and the message has the whole set
		return cs.splice(from, from+1, c), to-from == 1
	case ipv6 || flags&unix.NLM_F_APPEND != 0:
		return cs.splice(to, to, c), false
	default:
		return cs.splice(from, from, c), false
	}
}

// deleted applies RTM_DELROUTE.
func (cs candidates) deleted(c candidate, ipv6 bool) (_ candidates, exact bool) {
	from, to := cs.span(c.metric)
	for i := from; i < to; i++ {
		switch old := cs[i]; {
		case old.equal(c):
			return cs.splice(i, i+1), to-from == 1
		case ipv6 && old.includes(c): // IPv6 paths can leave one by one
			old.hops = normalize(slices.DeleteFunc(slices.Clone(old.hops), c.has))
			if len(old.hops) == 0 {
				return cs.splice(i, i+1), to-from == 1
			}
			return cs.splice(i, i+1, old), to-from == 1
		}
	}
	return cs, from == to
}

func (c candidate) equal(d candidate) bool {
	return c.object == d.object && c.kind == d.kind && c.connected == d.connected && slices.Equal(c.hops, d.hops)
}

// includes reports whether d's paths are among c's, and both list their own
// gateways, which is what makes IPv6 routes siblings.
func (c candidate) includes(d candidate) bool {
	stranger := func(hop NextHop) bool { return !hop.Gateway.IsValid() || !c.has(hop) }
	return c.object == 0 && d.object == 0 && len(d.hops) > 0 && !slices.ContainsFunc(d.hops, stranger)
}

func (c candidate) has(hop NextHop) bool {
	return slices.ContainsFunc(c.hops, func(h NextHop) bool { return h.Link == hop.Link && h.Gateway == hop.Gateway })
}
