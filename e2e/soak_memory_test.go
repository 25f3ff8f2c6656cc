package e2e

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"cairn/internal/lab/labtest"
)

// A soakedDaemon is a daemon and its BGP child, with their use of memory so far.
type soakedDaemon struct {
	*labtest.Cairn
	t      *testing.T
	name   string
	child  int // 0 without BGP
	gauges []*gauge
}

// A gauge is something that must not grow. Its floor is compared, since garbage
// and bursts only ever add to it.
type gauge struct {
	name        string
	read        func() int
	slack       int
	early, late []int
}

func (s *soak) add(name string, cairn *labtest.Cairn) {
	s.daemons = append(s.daemons, &soakedDaemon{Cairn: cairn, t: s.t, name: name})
}

func (d *soakedDaemon) watch() {
	d.WatchLeaks()
	resident := func(pid int) func() int { return func() int { return memoryOf(d.t, pid, "RssAnon") >> 10 } }
	d.gauges = []*gauge{
		{name: "live heap kB", slack: 256, read: func() int { return int(d.Metric("cairn_heap_live_bytes")) >> 10 }},
		{name: "tables kB", slack: 64, read: func() int { return int(d.Metric("cairn_table_bytes")) >> 10 }},
		// A worker's ring of 4 MB to the control plane is touched a page a message.
		{name: "resident kB", slack: 8 << 10, read: resident(d.PID())},
	}
	if d.child = childOf(d.t, d.PID()); d.child != 0 {
		d.gauges = append(d.gauges,
			&gauge{name: "BGP resident kB", slack: 2 << 10, read: resident(d.child)},
			&gauge{name: "BGP descriptors", read: func() int {
				open, err := os.ReadDir(fmt.Sprintf("/proc/%d/fd", d.child))
				must(d.t, err)
				return len(open)
			}})
	}
}

// sample takes how far the soak has come, from 0 to 1. The windows are the
// second quarter, after the warm-up, and the last.
func (d *soakedDaemon) sample(progress float64) {
	for _, g := range d.gauges {
		switch {
		case progress >= 0.25 && (progress < 0.5 || g.early == nil):
			g.early = append(g.early, g.read())
		case progress >= 0.75:
			g.late = append(g.late, g.read())
		}
	}
}

func (d *soakedDaemon) judge(length time.Duration) {
	d.sample(0.5) // a slow machine may have had no round in a window
	d.sample(1)
	var figures []string
	for _, g := range d.gauges {
		early, late, slack := slices.Min(g.early), slices.Min(g.late), g.slack
		if length < 2*time.Minute {
			slack = 8*slack + 4 // still warming up, so only a gross leak shows
		}
		if late > early+slack {
			d.t.Errorf("%s: %s grew from %d to %d, by more than %d", d.name, g.name, early, late, slack)
		}
		figures = append(figures, fmt.Sprintf("%s %d → %d", g.name, early, late))
	}
	d.t.Logf("%s: %s", d.name, strings.Join(figures, ", "))
	equal(d.t, d.name+"'s BGP process", childOf(d.t, d.PID()), d.child)
	for line := range strings.Lines(d.Log()) {
		if strings.Contains(line, "\terror\t") {
			d.t.Errorf("%s logged: %s", d.name, line)
			break
		}
	}
}
