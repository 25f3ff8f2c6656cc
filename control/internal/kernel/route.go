package kernel

import (
	"errors"
	"net/netip"
	"syscall"

	"github.com/vishvananda/netlink/nl"
	"go.uber.org/zap"
	"golang.org/x/sys/unix"
)

// missesToDelete is how many interrupted dumps in a row must lack a prefix
// before it is deleted. One proves nothing, but under constant change a clean
// dump may never come.
const missesToDelete = 3

func (m *Mirror) routeChanged(message syscall.NetlinkMessage) {
	r, ok := m.readRoute(message.Data)
	if !ok {
		return
	}
	t, ipv6 := m.ipv4, r.prefix.Addr().Is6()
	if ipv6 {
		t = m.ipv6
	}
	var exact bool
	cs := t.get(r.prefix)
	if from, to := cs.span(r.metric); ipv6 && from < to && len(cs[from].hops) > 1 {
		// A dump omits a route that lies between two paths of an IPv6 multipath
		// route, and this change may uncover one. That is rare, so back off.
		m.dumps[dumpIPv6].retry()
	}
	if message.Header.Type == unix.RTM_NEWROUTE {
		cs, exact = cs.added(r.candidate, message.Header.Flags, ipv6)
	} else {
		cs, exact = cs.deleted(r.candidate, ipv6)
		t.deletes++
	}
	t.set(r.prefix, cs)
	if !exact {
		m.requestDumps(t.dumpKind())
	}
	m.flushIfFull()
}

func (m *Mirror) readRoute(body []byte) (routeMessage, bool) {
	r, ok := parseRoute(body)
	if ok && r.opaque {
		m.warnOnce.Do(func() {
			m.log.Warn("ignoring next hops of kernel routes that have an encapsulation, or that net.ipv4.nexthop_compat_mode=0 hides",
				zap.Stringer("first", r.prefix))
		})
	}
	return r, ok
}

// refreshRoutes reconciles a table with a dump, reporting changes as it goes.
func (m *Mirror) refreshRoutes(t *routeTable) error {
	// Linux announces a link's or an address's end before it removes the
	// routes, under a lock that a dump of links waits for and one of routes
	// does not.
	if err := m.refreshLinks(); err != nil && !errors.Is(err, nl.ErrDumpInterrupted) {
		return err
	}

	t.dump++
	var prefix netip.Prefix
	var cs candidates // a prefix's routes come together, and in order
	commit := func() {
		if len(cs) > 0 {
			t.set(prefix, cs)
			m.flushIfFull()
		}
	}
	err := m.client.dump(unix.RTM_GETROUTE, &nl.RtMsg{RtMsg: unix.RtMsg{Family: t.family}}, func(body []byte) {
		r, ok := m.readRoute(body)
		if !ok || body[0] != t.family { // a kernel without IPv6 answers with every family
			return
		}
		if r.prefix != prefix {
			commit()
			prefix, cs = r.prefix, cs[:0]
		}
		cs = append(cs, r.candidate)
	})
	if err != nil && !errors.Is(err, nl.ErrDumpInterrupted) {
		t.dump-- // it counts as no miss
		return err
	}
	commit()
	if t.family == unix.AF_INET6 && m.deletedDuringDump(t) {
		err = nl.ErrDumpInterrupted
	}

	misses := int8(1)
	if err != nil {
		misses = missesToDelete
	}
	for key, s := range t.slots {
		if int8(t.dump-s.seen) >= misses {
			t.set(t.prefixOf(key), nil)
			m.flushIfFull()
		}
	}
	return err
}

// deletedDuringDump catches up with the notifications, and reports whether
// they may hold a deletion. An IPv6 dump finds its place again by counting, so
// a deletion makes it skip other routes, and Linux does not mark it interrupted.
func (m *Mirror) deletedDuringDump(t *routeTable) bool {
	before := t.deletes
	caughtUp, _ := m.readNotifications() // follow meets any error again
	return !caughtUp || t.deletes != before
}

func (t *routeTable) dumpKind() int {
	if t.family == unix.AF_INET {
		return dumpIPv4
	}
	return dumpIPv6
}
