package control

import (
	"time"

	"cairn/internal/rib"
)

// maxLengthy is when lengthy work counts as hung. The largest load takes a small
// part of it.
const maxLengthy = 10 * time.Minute

// lengthy runs work on the RIB or the state file that can outlast the patience of
// the watchdog. Meanwhile the control goroutine answers probes and does nothing
// else, so work may change whatever a probe does not read.
func (d *daemon) lengthy(work func() error) error {
	d.countsBefore = new(d.rib.Count())
	defer func() { d.countsBefore = nil }()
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

// tableCounts is how a probe reads the RIB: as the workers have it.
func (d *daemon) tableCounts() rib.Counts {
	if d.countsBefore != nil {
		return *d.countsBefore
	}
	return d.rib.Count()
}
