package dataplane

import (
	"errors"

	"cairn/internal/nic"
	"cairn/ringbuf"
)

// OpenLoopback returns a dataplane whose ports are rings in memory, with one
// queue for each of Config.CPUs. The devices, by port and then by queue, play
// the kernel. Drive it either with Start or with Poll.
func OpenLoopback(o Options) (*Dataplane, [][]*ringbuf.Device, error) {
	d := &Dataplane{options: o, frameSize: 2048}
	info := nic.Info{RxQueues: len(o.Config.CPUs), TxQueues: len(o.Config.CPUs)}
	for _, name := range o.Config.Interfaces {
		d.ports = append(d.ports, newPort(name, info, len(o.Config.CPUs)))
	}
	if err := d.makeWorkers(o.Config.CPUs, false); err != nil {
		return nil, nil, errors.Join(err, d.Close())
	}
	devices := make([][]*ringbuf.Device, len(d.ports))
	for i, p := range d.ports {
		a := &attachment{info: info, mode: "memory", ringSize: o.Config.RingSize}
		for _, w := range d.workers {
			socket, device := ringbuf.NewLoopback(w.umem, ringbuf.Options{RingSize: o.Config.RingSize})
			a.sockets, devices[i] = append(a.sockets, socket), append(devices[i], device)
		}
		d.share(i, a)
		p.attached = a
	}
	return d, devices, nil
}

// Poll runs one round of a worker on the caller's goroutine, and returns how
// many packets it found. Call Rest before anything publishes tables, unless
// more rounds follow.
func (d *Dataplane) Poll(worker int) int { return d.workers[worker].poll() }

// Rest publishes the counters of a worker that Poll drives, and lets go of the
// tables.
func (d *Dataplane) Rest(worker int) {
	w := d.workers[worker]
	w.published.Publish(w.pipeline.Counters)
	w.tables.Leave()
}
