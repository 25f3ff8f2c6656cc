package main

import (
	"errors"
	"fmt"
	"runtime"

	"cairn/dataplane"
	"cairn/internal/config"
	"cairn/internal/fib"
	"cairn/internal/stats"
	"cairn/ringbuf"
)

// router is the real workers on in-memory rings, with a scenario's tables and
// frames. The thread that polls a worker also plays its devices.
type router struct {
	tables  *tables
	plane   *dataplane.Dataplane
	devices [][]*ringbuf.Device // by port, then by worker

	frames         []byte
	stride, length int
	freeFrames     func() error
	journey        func(i int) journey
}

// openRouter builds a scenario and verifies every packet's journey.
func openRouter(p plan, workers int) (*router, error) {
	s := p()
	if s.err != nil {
		return nil, s.err
	}
	t, err := newTables(s.fill)
	if err != nil {
		return nil, err
	}
	r := &router{tables: t, journey: s.traffic()}
	r.plane, r.devices, err = dataplane.OpenLoopback(dataplane.Options{
		Config: config.Dataplane{Interfaces: []string{"port0", "port1"}, CPUs: make([]int, workers), RingSize: *ringSize, ICMPRate: 1000},
		Tables: t.Tables(), Punt: func(fib.Punt) {},
	})
	if err == nil {
		err = r.makeFrames()
	}
	for worker := 0; worker < workers && err == nil; worker++ {
		err = r.verify(worker)
	}
	if err != nil {
		return nil, errors.Join(err, r.Close())
	}
	runtime.GC() // now, rather than in a timed round
	return r, nil
}

// makeFrames packs the frames, padded to the longest in the first few bursts.
func (r *router) makeFrames() (err error) {
	for i := range 4 * burst {
		r.length = max(r.length, len(r.journey(i).in.arriving(nil)))
	}
	r.stride = (r.length + 15) &^ 15
	if r.frames, r.freeFrames, err = hugeSlice[byte](packets * r.stride); err != nil {
		return err
	}
	for i := range packets {
		r.journey(i).in.arriving(r.frames[i*r.stride:][:0:r.length])
	}
	return nil
}

// burstAt returns the frames of the burst that starts with packet i.
func (r *router) burstAt(i int) []byte { return r.frames[i*r.stride : (i+burst)*r.stride] }

// exchange runs one round of a worker, and shows visit what it sends.
func (r *router) exchange(worker int, frames []byte, visit func(port int, frame []byte)) {
	r.devices[0][worker].DeliverPacked(frames, r.stride, r.length)
	r.plane.Poll(worker)
	for port, queues := range r.devices {
		queues[worker].Collect(func(frame []byte) { visit(port, frame) })
	}
}

func (r *router) verify(worker int) error {
	j := judge{journey: r.journey}
	for i := 0; i < packets && j.err == nil; i += burst {
		r.exchange(worker, r.burstAt(i), j.see)
		j.endBurst()
	}
	r.plane.Rest(worker)
	return errors.Join(j.err, r.checkCounters())
}

func (r *router) checkCounters() error {
	c := r.plane.Status().Counters
	if in, out := c.Total(stats.RxPackets), c.Total(stats.TxPackets); in == 0 || in != out || c.Dropped() > 0 {
		return fmt.Errorf("the counters say %d received, %d sent and %d dropped", in, out, c.Dropped())
	}
	return nil
}

// forward measures one worker on the calling thread, in Mpps.
func (r *router) forward(worker int) (mpps float64, err error) {
	defer r.plane.Rest(worker)
	first, second := r.devices[0][worker], r.devices[1][worker]
	// Workers start far apart, so that none finds its frames in the cache.
	start := packets / len(r.devices[0]) * worker
	lost := 0
	mpps = rate(packets, func() {
		lost += packets
		for i, at := 0, start; i < packets; i += burst {
			first.DeliverPacked(r.burstAt(at), r.stride, r.length)
			r.plane.Poll(worker)
			lost -= first.Collect(nil) + second.Collect(nil)
			if at += burst; at == packets {
				at = 0
			}
		}
	})
	if lost != 0 {
		return 0, fmt.Errorf("%d packets were lost", lost)
	}
	return mpps, nil
}

// sample measures the first worker.
func (r *router) sample() (float64, error) { return r.sampleWorkers(1) }

// sampleWorkers measures the first n workers at once.
func (r *router) sampleWorkers(n int) (total float64, err error) {
	rates, jobs := make([]float64, n), make([]func() error, n)
	for worker := range jobs {
		jobs[worker] = func() (err error) {
			rates[worker], err = r.forward(worker)
			return err
		}
	}
	err = pinned(jobs...)
	for _, mpps := range rates {
		total += mpps
	}
	return total, errors.Join(err, r.checkCounters())
}

func (r *router) Close() (err error) {
	if r.plane != nil {
		err = r.plane.Close()
	}
	if r.freeFrames != nil {
		err = errors.Join(err, r.freeFrames())
	}
	r.tables.Close()
	return err
}
