// Package dataplane runs the workers that forward packets: it attaches to the
// ports, gives each worker its queues, and pins it to a CPU.
//
// It serves Cairn's control plane and benchmarks. Its options are made of
// internal types, so other programs cannot use it.
package dataplane

import (
	"errors"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"cairn/internal/config"
	"cairn/internal/fib"
	"cairn/internal/stats"
	"cairn/internal/xdp"
	"cairn/lpm"
)

// Options say what a dataplane runs on and whom it reports to.
type Options struct {
	Config config.Dataplane
	Tables *lpm.Swap[fib.Tables]
	// HostPort prepares for OpenHostPort's tun device, by which packets that a
	// worker has taken can still reach the host's own stack.
	HostPort bool
	// Punt takes the workers' requests, on one goroutine. It must not keep the
	// packet. While it blocks, workers drop and count control messages.
	Punt func(fib.Punt)
}

// Dataplane is a set of ports and the workers that serve them.
type Dataplane struct {
	options     Options
	ports       []*port
	workers     []*worker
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
	d := &Dataplane{options: o}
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
	for _, name := range d.options.Config.Interfaces {
		p, err := inspectPort(name)
		if err != nil {
			return err
		}
		d.ports = append(d.ports, p)
	}
	if err := checkCapabilities(); err != nil {
		return err
	}
	if d.locals, err = xdp.NewLocals(); err != nil {
		return err
	}
	if err := d.makeWorkers(cpus); err != nil {
		return err
	}
	for i := range d.ports {
		if err := d.attach(i); err != nil {
			return err
		}
	}
	return nil
}

// Start sets the workers going and sends them the ports' traffic.
func (d *Dataplane) Start() error {
	if err := d.reserveCPUs(); err != nil {
		return err
	}
	for _, p := range d.ports {
		if err := p.redirect(); err != nil {
			return err
		}
	}
	pinned := make(chan error)
	for _, w := range d.workers {
		d.running.Go(func() { w.run(pinned) })
		if err := <-pinned; err != nil {
			return err
		}
	}
	d.running.Go(d.serve)
	return nil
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

// SetMAC follows a change of a port's address.
func (d *Dataplane) SetMAC(port int, mac [6]byte) error {
	p := d.ports[port]
	if p.info.MAC == mac {
		return nil
	}
	p.info.MAC = mac
	return p.program.SetMAC(mac)
}

// SetTenant says whether a port belongs to a virtual network. If so, Linux gets
// only ARP and neighbour discovery.
func (d *Dataplane) SetTenant(port int, tenant bool) error {
	return d.ports[port].program.SetTenant(tenant)
}

// SetEAF says whether the workers get all of a port's packets that have bit 48 set.
func (d *Dataplane) SetEAF(port int, on bool) error { return d.ports[port].program.SetEAF(on) }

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
	s := stats.Status{Counters: stats.NewSet(len(d.ports)), SpareCPUs: d.spareCPUs()}
	if host := d.host.Load(); host != nil {
		s.HostPort = host.name
	}
	for _, p := range d.ports {
		s.Ports = append(s.Ports, p.status())
	}
	for _, w := range d.workers {
		own := w.status(len(d.ports))
		for i, n := range own.Counters {
			s.Counters[i] += n
		}
		s.Workers = append(s.Workers, own)
	}
	return s
}

// Close gives the ports back to Linux, stops the workers and frees everything.
func (d *Dataplane) Close() error {
	var errs []error
	for _, p := range d.ports {
		errs = append(errs, p.detach())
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
