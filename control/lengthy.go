package control

import (
	"time"

	"cairn/control/internal/bgp"
	"cairn/internal/config"
	"cairn/internal/rib"
)

// maxLengthy is when lengthy work counts as hung. The largest load takes a small
// part of it.
const maxLengthy = 10 * time.Minute

// lengthy runs work on the RIB or the state file that can outlast the patience of
// the watchdog. Meanwhile the control goroutine answers probes and does nothing
// else, so work may change whatever a probe does not read.
func (d *daemon) lengthy(work func() error) error {
	defer d.freeze()()
	done := make(chan error, 1)
	go func() { done <- work() }()
	for probes, hung := d.probes, time.After(maxLengthy); ; {
		select {
		case probe := <-probes:
			probe()
		case <-hung:
			probes = nil
		case err := <-done:
			return err
		}
	}
}

// lengthyIfLarge spares work on a few rows the cost of lengthy.
func (d *daemon) lengthyIfLarge(rows int, work func() error) error {
	if rows < largeBatch {
		return work()
	}
	return d.lengthy(work)
}

// A view is what a probe may know of the things that a change takes apart.
type view struct {
	config  *config.Config
	speaker *bgp.Speaker
	tables  rib.Counts
}

// settled gives a probe the view from before any change that is under way.
func (d *daemon) settled() view {
	if d.frozen != nil {
		return *d.frozen
	}
	return view{d.Config, d.speaker, d.rib.Count()}
}

// freeze keeps the view as it is until thaw. Calls may nest.
func (d *daemon) freeze() (thaw func()) {
	outer := d.frozen
	d.frozen = new(d.settled())
	return func() { d.frozen = outer }
}
