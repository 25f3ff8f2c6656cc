package dataplane

import (
	"slices"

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
func (d *Dataplane) makeWorkers(cpus []int, hasHost bool) (err error) {
	if d.service, err = newService(); err != nil {
		return err
	}
	frames := pipeline.MaxHeld + spareFrames
	for _, p := range d.ports {
		frames += p.queuesEach * 2 * d.options.Config.RingSize
	}
	for id, cpu := range cpus {
		w := &worker{cpu: cpu, exits: slices.Repeat([]exit{closedExit()}, len(d.ports)), service: d.service.bell, spin: d.spins()}
		if w.bell, err = newDoorbell(); err != nil {
			return err
		}
		d.workers = append(d.workers, w)
		if w.umem, err = ringbuf.NewUMEM(frames, d.frameSize); err != nil {
			return err
		}
		w.umem.Delegate(w.do)
		c := pipeline.Config{
			UMEM: w.umem, PartialChecksums: make([]bool, len(d.ports)), Worker: id, Workers: len(cpus),
			ICMPRate: d.options.Config.ICMPRate, Clock: nanotime, Punts: pipeline.NewRing(puntRingSize),
		}
		if hasHost {
			c.Host = pipeline.NewRing(hostRingSize)
		}
		if hasHost && id == 0 {
			w.fromHost = pipeline.NewRing(hostRingSize)
		}
		w.pipeline = pipeline.New(c)
		w.published = make(stats.Shared, len(w.pipeline.Counters))
		w.tables = d.options.Tables.Reader()
	}
	return nil
}

// share gives a port's queues to the workers. One that is left without a queue
// that transmits sends through a worker that has one, which is earlier in the
// list and so is ready for it.
func (d *Dataplane) share(port int, a *attachment) {
	rings := make([]*pipeline.Ring, len(d.workers)) // by sender
	for id := a.txQueues(); id < len(d.workers); id++ {
		rings[id] = pipeline.NewRing(handoverSize)
	}
	a.handovers = rings
	for id, w := range d.workers {
		var queues []*queue
		for number := id; number < len(a.sockets); number += len(d.workers) {
			queues = append(queues, &queue{port: port, socket: a.sockets[number]})
		}
		way, inbound := exit{ring: rings[id], bell: d.workers[id%a.txQueues()].bell}, a.handoversTo(id)
		if id < a.txQueues() {
			way = exit{queue: queues[0]}
		}
		w.do(func() {
			w.queues, w.handovers, w.exits[port] = append(w.queues, queues...), append(w.handovers, inbound...), way
			w.pipeline.PartialChecksums[port] = a.info.PartialChecksums
		})
	}
}

// txQueues is how many of the sockets, from the first, can send. Linux binds one
// to a queue that only receives, and then leaves its frames unsent.
func (a *attachment) txQueues() int { return min(len(a.sockets), max(a.info.TxQueues, 1)) }

// handoversTo returns the rings that a worker drains for this port.
func (a *attachment) handoversTo(id int) (rings []*pipeline.Ring) {
	for sender, ring := range a.handovers {
		if ring != nil && sender%a.txQueues() == id {
			rings = append(rings, ring)
		}
	}
	return rings
}

// unshare undoes share, senders first, so that no frame stays in a ring.
func (d *Dataplane) unshare(port int, a *attachment) {
	for id, w := range slices.Backward(d.workers) {
		inbound, closed := a.handoversTo(id), closedExit()
		w.do(func() {
			w.exits[port] = closed
			w.queues = slices.DeleteFunc(w.queues, func(q *queue) bool { return q.port == port })
			for _, ring := range inbound {
				for ring.Len() > 0 {
					w.poll()
				}
			}
			w.handovers = slices.DeleteFunc(w.handovers, func(ring *pipeline.Ring) bool { return slices.Contains(inbound, ring) })
		})
	}
}
