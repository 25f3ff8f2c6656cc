package dataplane

import (
	"errors"
	"fmt"

	"golang.org/x/sys/unix"

	"cairn/internal/config"
	"cairn/internal/nic"
	"cairn/internal/stats"
	"cairn/internal/xdp"
	"cairn/ringbuf"
)

// port is an interface that the workers serve.
type port struct {
	name        string
	info        nic.Info
	frameSize   int
	mode        string // as bound
	program     *xdp.Program
	sockets     []*ringbuf.Socket // by queue
	hidesTags   bool
	restoreVLAN func() error
}

func inspectPort(name string) (*port, error) {
	info, err := nic.Inspect(name)
	if err != nil {
		return nil, err
	}
	frameSize, err := ringbuf.FrameSize(info.MTU)
	if err != nil {
		return nil, fmt.Errorf("interface %q: %w; lower it with `ip link set %s mtu N`", name, err, name)
	}
	return &port{name: name, info: info, frameSize: frameSize}, nil
}

// attach puts the XDP program on a port and binds a socket to every queue, in
// the best mode that the configuration and the driver allow.
func (d *Dataplane) attach(index int) (err error) {
	p, want := d.ports[index], d.options.Config.Mode
	p.restoreVLAN, err = nic.ShowVLANTags(p.name)
	stripsTags := errors.Is(err, errors.ErrUnsupported)
	if err != nil && !stripsTags {
		return err
	}
	modes := []string{want}
	if want == config.ModeAuto {
		modes = []string{config.ModeZeroCopy, config.ModeCopy, config.ModeGeneric}
	}
	for _, mode := range modes {
		if err = d.attachIn(index, mode); err == nil || errors.Is(err, xdp.ErrOccupied) {
			break
		}
	}
	switch {
	case err == nil:
		p.hidesTags = (stripsTags || p.info.Driver == "veth") && !p.program.ReadsStrippedTags()
		return nil
	case errors.Is(err, xdp.ErrOccupied):
		return err
	case errors.Is(err, unix.ENOBUFS):
		return fmt.Errorf("interface %q: cannot lock packet memory: grant CAP_IPC_LOCK or raise `ulimit -l`", p.name)
	case want != config.ModeAuto:
		return fmt.Errorf("interface %q (driver %s) cannot run in %s mode: %w; set dataplane.mode = \"auto\"", p.name, p.info.Driver, want, err)
	}
	return fmt.Errorf("interface %q: %w", p.name, err)
}

// attachIn tries one mode. After a failure it keeps a native program, which the
// next mode may use too: some drivers reset the link on every attach.
func (d *Dataplane) attachIn(index int, mode string) (err error) {
	p, c := d.ports[index], d.options.Config
	if mode == config.ModeGeneric && p.program != nil {
		if err := p.program.Close(); err != nil {
			return err
		}
		p.program = nil
	}
	if p.program == nil {
		p.program, err = xdp.Attach(p.info.Index, p.info.MAC, p.info.RxQueues, mode == config.ModeGeneric, d.locals)
		if err != nil {
			return err
		}
	}
	options := ringbuf.Options{ZeroCopy: mode == config.ModeZeroCopy, BusyPoll: c.BusyPoll == nil || *c.BusyPoll, RingSize: c.RingSize}
	for queue := range p.info.RxQueues {
		socket, err := ringbuf.Bind(d.workerOf(queue).umem, p.info.Index, queue, options)
		if err != nil {
			for _, bound := range p.sockets {
				err = errors.Join(err, bound.Close())
			}
			p.sockets = nil
			return err
		}
		p.sockets = append(p.sockets, socket)
	}
	p.mode = mode
	d.share(index)
	return nil
}

// redirect sends each queue's traffic to its socket.
func (p *port) redirect() error {
	if p.program == nil {
		return nil
	}
	for queue, socket := range p.sockets {
		if err := p.program.SetSocket(queue, socket.FD()); err != nil {
			return fmt.Errorf("interface %q: %w", p.name, err)
		}
	}
	return nil
}

func (p *port) detach() (err error) {
	if p.program != nil {
		err = p.program.Close()
	}
	if p.restoreVLAN != nil {
		err = errors.Join(err, p.restoreVLAN())
	}
	p.program, p.restoreVLAN = nil, nil
	return err
}

func (p *port) status() stats.Port {
	s := stats.Port{Name: p.name, Index: p.info.Index, Driver: p.info.Driver, Mode: p.mode, Queues: len(p.sockets), HidesTags: p.hidesTags}
	for _, socket := range p.sockets {
		// A socket whose device has gone has nothing to report.
		if kernel, err := socket.Stats(); err == nil {
			s.KernelRxDropped += kernel.RxDropped + kernel.RxInvalid
			s.KernelRxRingFull += kernel.RxRingFull
			s.KernelTxDropped += kernel.TxDropped + kernel.TxInvalid
		}
	}
	return s
}
