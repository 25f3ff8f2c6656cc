package dataplane

import (
	"slices"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"cairn/dataplane/internal/pipeline"
)

// service is the goroutine that does for the workers whatever might block.
type service struct {
	bell     *doorbell
	stopping atomic.Bool
}

func newService() (*service, error) {
	bell, err := newDoorbell()
	if err != nil {
		return nil, err
	}
	return &service{bell: bell}, nil
}

func (s *service) stop() {
	s.stopping.Store(true)
	s.bell.ring()
}

func (d *Dataplane) serve() {
	s := d.service
	hasMessages := func(w *worker) bool { return w.pipeline.HasMessages() }
	for !s.stopping.Load() {
		var messages int
		for _, w := range d.workers {
			messages += w.pipeline.Punts.Drain(pipeline.Batch, d.punt)
			if w.pipeline.Host != nil {
				messages += w.pipeline.Host.Drain(pipeline.Batch, d.writeHost)
			}
		}
		if messages > 0 {
			continue
		}
		s.bell.arm()
		if !s.stopping.Load() && !slices.ContainsFunc(d.workers, hasMessages) {
			_, _ = unix.Poll([]unix.PollFd{s.bell.pollFD()}, -1) // an early return only costs a round
		}
		s.bell.disarm()
	}
}

func (d *Dataplane) punt(m *pipeline.Message) { d.options.Punt(m.Punt()) }
