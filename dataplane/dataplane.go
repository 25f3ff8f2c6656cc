// Package dataplane runs the workers that forward packets: it attaches to the
// ports, gives each worker its queues, and pins it to a CPU.
//
// It serves Cairn's control plane and benchmarks. Its options are made of
// internal types, so other programs cannot use it.
package dataplane

import (
	"errors"
	"fmt"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"cairn/internal/config"
	"cairn/internal/fib"
	"cairn/internal/nic"
	"cairn/internal/stats"
	"cairn/internal/xdp"
	"cairn/lpm"
	"cairn/ringbuf"
)

// Options say what a dataplane runs on and whom it reports to.
type Options struct {
	Config config.Dataplane
	Tables *lpm.Swap[fib.Tables]
	Log    *zap.Logger // for what happens to ports
	// Punt takes the workers' requests, on one goroutine. It must not keep the
	// packet. While it blocks, workers drop and count control messages.
	Punt func(fib.Punt)
}

// Dataplane is a set of ports and the workers that serve them.
type Dataplane struct {
	options     Options
	ports       []*port
	portsMu     sync.Mutex // never held while waiting for a worker or a driver
	workers     []*worker
	frameSize   int
	keeper      *keeper // nil until Start, and for ports in memory
	changes     chan struct{}
	locals      *xdp.Locals
	host        atomic.Pointer[hostPort]
	service     *service
	originating sync.Mutex // the ring to the first worker takes one writer
	running     sync.WaitGroup
}

var epoch = time.Now()

func nanotime() int64 { return int64(time.Since(epoch)) }

// Open attaches to the configured interfaces. Linux keeps all their traffic
// until Start. On error nothing stays attached.
func Open(o Options) (*Dataplane, error) {
	d := &Dataplane{options: o, changes: make(chan struct{}, 1)}
	if err := d.open(); err != nil {
		return nil, errors.Join(err, d.Close())
	}
	return d, nil
}

func (d *Dataplane) open() error {
	cpus, err := chooseCPUs(d.options.Config.CPUs)
	if err != nil {
		return err
	}
	var infos []nic.Info
	for _, name := range d.options.Config.Interfaces {
		info, err := nic.Inspect(name)
		if err != nil {
			return err
		}
		frameSize, err := ringbuf.FrameSize(info.MTU)
		if err != nil {
			return fmt.Errorf("interface %q: %w; lower it with `ip link set %s mtu N`", name, err, name)
		}
		infos, d.frameSize = append(infos, info), max(d.frameSize, frameSize)
		d.ports = append(d.ports, newPort(name, info, len(cpus)))
	}
	if err := checkCapabilities(); err != nil {
		return err
	}
	if d.locals, err = xdp.NewLocals(); err != nil {
		return err
	}
	if err := d.makeWorkers(cpus, true); err != nil {
		return err
	}
	for i, info := range infos {
		if err := d.attach(i, info); err != nil {
			return err
		}
	}
	return nil
}

// Start sets the workers going and sends them the ports' traffic. From then on
// each port follows the interface of its name; see SetLinks.
func (d *Dataplane) Start() error {
	if err := d.reserveCPUs(); err != nil {
		return err
	}
	pinned := make(chan error)
	for _, w := range d.workers {
		d.running.Go(func() { w.run(pinned) })
		if err := <-pinned; err != nil {
			return err
		}
		w.running = true
	}
	d.running.Go(d.serve)
	if d.locals == nil {
		return nil // rings in memory need no keeping
	}
	d.portsMu.Lock()
	defer d.portsMu.Unlock()
	for _, p := range d.ports {
		d.logAttached(p.name, p.attached)
	}
	d.keeper = d.startKeeper()
	return d.steer()
}

// SetLocals names the host's own addresses, whose traffic stays with Linux,
// each with the tunnels that workers end there: fib.UDP, fib.IPinIP or none.
func (d *Dataplane) SetLocals(addrs map[netip.Addr]fib.Flags) error {
	locals := make(map[netip.Addr]xdp.Tunnels, len(addrs))
	for addr, flags := range addrs {
		var tunnels xdp.Tunnels
		if flags&fib.UDP != 0 {
			tunnels |= xdp.TunnelUDP
		}
		if flags&fib.IPinIP != 0 {
			tunnels |= xdp.TunnelIP
		}
		locals[addr] = tunnels
	}
	return d.locals.Set(locals)
}

// Wake makes sleeping workers look at the tables again.
func (d *Dataplane) Wake() {
	for _, w := range d.workers {
		w.bell.ring()
	}
}

// Count sums one counter over the workers, with no system call.
func (d *Dataplane) Count(c stats.Counter) (sum uint64) {
	for _, w := range d.workers {
		sum += w.published[c].Load()
	}
	return sum
}

// Status describes the ports and workers as they are now. Any goroutine may
// call it.
func (d *Dataplane) Status() stats.Status {
	s := stats.Status{Counters: stats.NewSet(len(d.ports)), SpareCPUs: d.spareCPUs(), MaxMTU: d.maxMTU(), Ports: d.portStatus()}
	s.Workers = d.Workers()
	for id := range s.Workers {
		w := &s.Workers[id]
		for port, p := range s.Ports {
			for number := id; number < p.Queues; number += len(s.Workers) {
				w.Queues = append(w.Queues, stats.Queue{Port: port, Number: number})
			}
		}
		for i, n := range w.Counters {
			s.Counters[i] += n
		}
	}
	return s
}

// Workers is their part of Status, without their queues. It cannot block,
// whereas a worker that is stuck in the kernel holds up its sockets' counts.
func (d *Dataplane) Workers() []stats.Worker {
	list := make([]stats.Worker, len(d.workers))
	for id, w := range d.workers {
		list[id] = w.status(len(d.ports))
	}
	return list
}

// Close gives the ports back to Linux, stops the workers and frees everything.
func (d *Dataplane) Close() error {
	var errs []error
	if d.keeper != nil {
		d.keeper.stop()
	}
	for _, p := range d.ports {
		if p.attached != nil {
			errs = append(errs, p.attached.leaveInterface())
		}
	}
	for _, w := range d.workers {
		w.stop()
	}
	if d.service != nil {
		d.service.stop()
	}
	if host := d.host.Load(); host != nil {
		errs = append(errs, host.file.Close())
	}
	d.running.Wait()
	for _, w := range d.workers {
		errs = append(errs, w.close())
	}
	if d.service != nil {
		errs = append(errs, d.service.bell.close())
	}
	if d.locals != nil {
		errs = append(errs, d.locals.Close())
	}
	return errors.Join(errs...)
}
