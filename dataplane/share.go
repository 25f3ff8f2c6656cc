package dataplane

import (
	"cairn/dataplane/internal/pipeline"
	"cairn/internal/stats"
	"cairn/ringbuf"
)

const (
	handoverSize = 512
	hostRingSize = 1024
	puntRingSize = 1024
	// spareFrames covers a batch and the fragments and errors that it causes.
	spareFrames = 2048
)

// workerOf deals queues out in turn. Queues of the same number share a worker,
// so ports with equal counts never need a copy between workers.
func (d *Dataplane) workerOf(queue int) *worker { return d.workers[queue%len(d.workers)] }

// makeWorkers gives each worker a UMEM that fits its share of the queues.
func (d *Dataplane) makeWorkers(cpus []int) (err error) {
	if d.service, err = newService(); err != nil {
		return err
	}
	frameSize, partial := 0, make([]bool, len(d.ports))
	for i, p := range d.ports {
		frameSize, partial[i] = max(frameSize, p.frameSize), p.info.PartialChecksums
	}
	for id, cpu := range cpus {
		frames := pipeline.MaxHeld + spareFrames
		for _, p := range d.ports {
			queues := (p.info.RxQueues + len(cpus) - 1 - id) / len(cpus)
			frames += queues * 2 * d.options.Config.RingSize
		}
		w := &worker{cpu: cpu, exits: make([]exit, len(d.ports)), service: d.service.bell, spin: d.spins()}
		if w.bell, err = newDoorbell(); err != nil {
			return err
		}
		d.workers = append(d.workers, w)
		if w.umem, err = ringbuf.NewUMEM(frames, frameSize); err != nil {
			return err
		}
		c := pipeline.Config{
			UMEM: w.umem, PartialChecksums: partial, Worker: id, Workers: len(cpus),
			ICMPRate: d.options.Config.ICMPRate, Clock: nanotime, Punts: pipeline.NewRing(puntRingSize),
		}
		if d.options.HostPort {
			c.Host = pipeline.NewRing(hostRingSize)
		}
		if d.options.HostPort && id == 0 {
			w.fromHost = pipeline.NewRing(hostRingSize)
		}
		w.pipeline = pipeline.New(c)
		w.published = make(stats.Shared, len(w.pipeline.Counters))
		w.tables = d.options.Tables.Reader()
	}
	return nil
}

// share gives a port's queues to the workers. One that is left without a queue
// sends through a worker that has one.
func (d *Dataplane) share(index int) {
	sockets := d.ports[index].sockets
	for number, socket := range sockets {
		w, q := d.workerOf(number), &queue{port: index, number: number, socket: socket}
		w.queues = append(w.queues, q)
		if number < len(d.workers) {
			w.exits[index] = exit{queue: q}
		}
	}
	for id := len(sockets); id < len(d.workers); id++ {
		owner, ring := d.workers[id%len(sockets)], pipeline.NewRing(handoverSize)
		owner.handovers = append(owner.handovers, ring)
		d.workers[id].exits[index] = exit{ring: ring, bell: owner.bell}
	}
}
