package kernel

import (
	"errors"
	"time"

	"github.com/vishvananda/netlink/nl"
	"go.uber.org/zap"
)

// The kernel's tables, in the order in which they are dumped.
const (
	dumpLinks = iota
	dumpNeighbors
	dumpIPv4
	dumpIPv6
	numDumps
)

// Bounds of the pause after a dump.
const (
	minPause = 5 * time.Millisecond
	maxPause = time.Minute
)

// A dumpSchedule coalesces requests for one dump. Each run is followed by a
// pause at least as long, so dumps never take over the goroutine.
type dumpSchedule struct {
	wanted   bool
	ran      bool // at least once to its end
	finished time.Time
	pause    time.Duration
	retries  int // in a row; each doubles the pause
}

func (s *dumpSchedule) due() time.Time {
	return s.finished.Add(min(s.pause<<min(s.retries, 14), maxPause))
}

func (s *dumpSchedule) retry() {
	if !s.wanted {
		s.wanted = true
		s.retries++
	}
}

func (m *Mirror) requestDumps(kinds ...int) {
	for _, kind := range kinds {
		m.dumps[kind].wanted, m.dumps[kind].retries = true, 0
	}
}

// nextDump returns when a dump is due, or zero if none is wanted.
func (m *Mirror) nextDump() time.Time {
	var next time.Time
	for _, s := range m.dumps {
		if s.wanted && (next.IsZero() || s.due().Before(next)) {
			next = s.due()
		}
	}
	return next
}

func (m *Mirror) runDumps() {
	for kind := range m.dumps {
		s := &m.dumps[kind]
		began := time.Now()
		if !s.wanted || began.Before(s.due()) || m.closed() {
			continue
		}
		s.wanted = false
		m.blocked = 0
		err := m.dump(kind)
		s.finished = time.Now()
		s.pause = max(minPause, s.finished.Sub(began)-m.blocked)
		interrupted := errors.Is(err, nl.ErrDumpInterrupted)
		s.ran = s.ran || err == nil || interrupted && kind != dumpLinks
		if err != nil {
			s.retry()
		}
		if err != nil && !interrupted && !m.closed() {
			m.log.Warn("cannot read a table of the kernel; trying again", zap.Error(err))
		}
	}
	if !m.synced && m.dumps[dumpLinks].ran && m.dumps[dumpNeighbors].ran && m.dumps[dumpIPv4].ran && m.dumps[dumpIPv6].ran {
		m.synced, m.next.Synced = true, true
	}
}

func (m *Mirror) dump(kind int) error {
	switch kind {
	case dumpLinks:
		return m.refreshLinks()
	case dumpNeighbors:
		return m.refreshNeighbors()
	case dumpIPv4:
		return m.refreshRoutes(m.ipv4)
	default:
		return m.refreshRoutes(m.ipv6)
	}
}
