package dataplane

import (
	"errors"
	"fmt"

	"go.uber.org/zap"

	"cairn/internal/header"
	"cairn/internal/nic"
	"cairn/internal/stats"
	"cairn/internal/xdp"
	"cairn/ringbuf"
)

// Link is what the control plane knows of the interface that has a port's name.
type Link struct {
	Index       int // zero if there is none
	MAC         [6]byte
	MTU         int
	Tenant, EAF bool // see xdp.Settings
}

// port is a name in dataplane.interfaces. It outlasts the interfaces that bear it.
type port struct {
	name       string
	queuesEach int // with full rings, that each worker has frames for

	// These are guarded by portsMu.
	link     Link
	attached *attachment
	problem  error             // why it is not attached
	closing  []*ringbuf.Socket // whose losses are not yet in lost
	lost     stats.Port        // what the kernel dropped at sockets that are closed
}

func newPort(name string, info nic.Info, workers int) *port {
	return &port{
		name: name, queuesEach: queuesEach(info.RxQueues, workers),
		link: Link{Index: info.Index, MAC: info.MAC, MTU: info.MTU},
	}
}

func queuesEach(queues, workers int) int { return (queues + workers - 1) / workers }

// SetLinks says, for each port, which interface has its name. When it returns,
// the workers get no more packets from one that has lost the name.
//
// A new interface is attached in the background, which Changes then tells. Its
// packets reach the workers only after the next SetLinks, so that the tables can
// say first what is allowed there.
func (d *Dataplane) SetLinks(links []Link) error {
	d.portsMu.Lock()
	defer d.portsMu.Unlock()
	for i, p := range d.ports {
		old := p.link
		p.link = links[i]
		if err := d.checkMTU(p); err != nil && (p.link.MTU != old.MTU || p.link.Index != old.Index) {
			d.options.Log.Warn("the MTU exceeds the frame size", zap.String("interface", p.name), zap.Error(err))
		}
		if p.link != old && d.keeper != nil {
			signal(d.keeper.prompt)
		}
	}
	return d.steer()
}

// Changes signals that a port has been attached or detached.
func (d *Dataplane) Changes() <-chan struct{} { return d.changes }

// steer has each XDP program act on what is known of its link. It needs portsMu.
func (d *Dataplane) steer() error {
	var errs []error
	for _, p := range d.ports {
		a := p.attached
		if a == nil {
			continue
		}
		if a.disowned = a.disowned || a.info.Index != p.link.Index; a.disowned {
			errs = append(errs, a.redirect(false))
			continue
		}
		err := a.program.Set(xdp.Settings{MAC: p.link.MAC, Tenant: p.link.Tenant, EAF: p.link.EAF, CutAt: uint32(d.frameSize - ringbuf.Headroom)})
		if err == nil {
			err = a.redirect(d.keeper != nil)
		}
		if err != nil {
			errs = append(errs, fmt.Errorf("interface %q: %w", p.name, err))
		}
	}
	return errors.Join(errs...)
}

// maxMTU is the longest packet that a frame holds.
func (d *Dataplane) maxMTU() int { return d.frameSize - ringbuf.Headroom - header.EthernetSize }

// checkMTU explains a link that has outgrown the frames. They keep their size,
// since new ones would cost every port its sockets.
func (d *Dataplane) checkMTU(p *port) error {
	if p.link.MTU <= d.maxMTU() {
		return nil
	}
	cure := "restart the daemon for larger frames"
	if _, err := ringbuf.FrameSize(p.link.MTU); err != nil {
		cure = fmt.Sprintf("lower it with `ip link set %s mtu N`, or the daemon will not start again", p.name)
	}
	return fmt.Errorf("its MTU is %d, but packets over %d bytes are too big to forward: %s", p.link.MTU, d.maxMTU(), cure)
}

func (d *Dataplane) portStatus() []stats.Port {
	d.portsMu.Lock()
	defer d.portsMu.Unlock()
	list := make([]stats.Port, len(d.ports))
	for i, p := range d.ports {
		s, problem := p.lost, p.problem
		s.Name = p.name
		addDrops(&s, p.closing)
		if a := p.attached; a != nil {
			s.Index, s.Driver, s.Mode, s.Queues = a.info.Index, a.info.Driver, a.mode, len(a.sockets)
			addDrops(&s, a.sockets)
			if problem = d.checkMTU(p); problem == nil {
				problem = d.checkQueues(a)
			}
		}
		if problem != nil {
			s.Problem = problem.Error()
		}
		list[i] = s
	}
	return list
}

func addDrops(sum *stats.Port, sockets []*ringbuf.Socket) {
	for _, socket := range sockets {
		kernel, _ := socket.Stats() // Linux answers even when the device has gone
		sum.KernelRxDropped += kernel.RxDropped + kernel.RxInvalid
		sum.KernelRxRingFull += kernel.RxRingFull
		sum.KernelTxDropped += kernel.TxDropped + kernel.TxInvalid
	}
}
