package labtest

import (
	"time"

	"cairn/internal/lab"
)

// Metrics scrapes the daemon.
func (c *Cairn) Metrics() lab.Metrics {
	c.t.Helper()
	m, err := c.Cairn.Metrics()
	check(c.t, err)
	return m
}

// Metric returns one series, which must exist.
func (c *Cairn) Metric(series string) float64 {
	c.t.Helper()
	value, ok := c.Metrics()[series]
	if !ok {
		c.t.Fatalf("the daemon has no series %s", series)
	}
	return value
}

// usage is what a daemon could leak, besides frames.
type usage struct{ Goroutines, Descriptors float64 }

func (c *Cairn) usage() usage {
	c.t.Helper()
	m := c.Metrics()
	u := usage{m["cairn_goroutines"], m["cairn_process_open_fds"]}
	if u.Goroutines == 0 || u.Descriptors == 0 {
		c.t.Fatalf("the daemon reports %+v", u)
	}
	return u
}

// WatchLeaks notes how many goroutines and descriptors the daemon has. Stop then
// requires it to have no more.
func (c *Cairn) WatchLeaks() {
	c.t.Helper()
	// An earlier caller's connection may linger, which would hide a leak.
	least := c.usage()
	for range 2 {
		u := c.usage()
		least = usage{min(least.Goroutines, u.Goroutines), min(least.Descriptors, u.Descriptors)}
	}
	c.baseline = &least
}

func (c *Cairn) expectNoLeaks() {
	c.t.Helper()
	lost := c.Metrics().Of("cairn_worker_lost_frames")
	if len(lost) == 0 {
		c.t.Error("the daemon does not count its frames")
	}
	for series, frames := range lost {
		if frames != 0 {
			c.t.Errorf("%s is %v", series, frames)
		}
	}
	for began := time.Now(); c.baseline != nil; time.Sleep(100 * time.Millisecond) {
		u := c.usage()
		if u.Goroutines <= c.baseline.Goroutines && u.Descriptors <= c.baseline.Descriptors {
			return
		}
		if time.Since(began) > lab.Patience {
			c.t.Fatalf("the daemon went from %+v to %+v", *c.baseline, u)
		}
	}
}
