package dataplane

import (
	"errors"
	"slices"
	"sync"

	"cairn/internal/tap"
)

// Tap shows the workers' packets to a reader until it closes the session. There
// is one tap at a time. A sleeping worker need not be woken, since it looks for
// a tap before it takes another packet.
func (d *Dataplane) Tap(o tap.Options) (*tap.Session, error) {
	s := new(tap.Session)
	// Whoever has the first worker has them all, so it is given up last.
	for _, w := range d.workers {
		probe := tap.NewProbe(o, w.umem.Frames())
		if !w.pipeline.Tap.CompareAndSwap(nil, probe) {
			return nil, errors.New("another trace or capture is running; end it, or wait for it")
		}
		s.Probes = append(s.Probes, probe)
	}
	s.Close = sync.OnceFunc(func() {
		for _, w := range slices.Backward(d.workers) {
			w.pipeline.Tap.Store(nil)
		}
	})
	return s, nil
}
