package dataplane

import (
	"errors"
	"fmt"

	"go.uber.org/zap"
	"golang.org/x/sys/unix"

	"cairn/dataplane/internal/pipeline"
	"cairn/internal/config"
	"cairn/internal/nic"
	"cairn/internal/xdp"
	"cairn/ringbuf"
)

// attachment is a port's hold on one interface.
type attachment struct {
	info        nic.Info
	mode        string // as bound
	ringSize    int
	channels    int // as the driver counts queues once attached; virtio-net may add some
	program     *xdp.Program
	sockets     []*ringbuf.Socket // by queue
	handovers   []*pipeline.Ring  // by the worker that sends, if it has no queue that transmits
	restoreVLAN func() error
	stripsTags  bool

	// These are guarded by portsMu.
	redirecting bool
	disowned    bool // the interface has lost the port's name, if only for a moment
}

// attach puts the XDP program on an interface, binds a socket to every queue and
// gives those to the workers. On error it leaves the interface as it was.
func (d *Dataplane) attach(index int, info nic.Info) (err error) {
	p, a := d.ports[index], &attachment{info: info}
	if a.ringSize, err = d.ringSizeFor(p, info.RxQueues); err != nil {
		return err
	}
	defer d.unsettle()()
	if err := d.bindInBestMode(p.name, a); err != nil {
		return errors.Join(err, a.leaveInterface())
	}
	if rx, tx := nic.Channels(p.name); rx != 0 {
		a.channels, a.info.TxQueues = rx, tx // which may have changed until the sockets were bound
	}
	d.share(index, a)
	d.portsMu.Lock()
	defer d.portsMu.Unlock()
	p.attached, p.problem = a, nil
	return nil
}

// detach undoes attach while the workers run.
func (d *Dataplane) detach(index int, why error) error {
	defer d.unsettle()()
	p := d.ports[index]
	d.portsMu.Lock()
	a := p.attached
	p.attached, p.problem, p.closing = nil, why, a.sockets
	d.portsMu.Unlock()
	signal(d.changes) // at once, so that routes can avoid the port

	err := a.leaveInterface()
	d.unshare(index, a)
	err = errors.Join(err, a.closeSockets())

	d.portsMu.Lock()
	defer d.portsMu.Unlock()
	addDrops(&p.lost, p.closing)
	p.closing = nil
	return err
}

// unsettle suspends the count of lost frames while sockets change hands.
func (d *Dataplane) unsettle() (settle func()) {
	set := func(unsettled bool) {
		for _, w := range d.workers {
			w.unsettled.Store(unsettled)
		}
	}
	set(true)
	return func() { set(false); d.Wake() }
}

// ringSizeFor fits an interface into the frames that its port was given at the
// start: more queues get smaller rings, and take nothing from other ports.
func (d *Dataplane) ringSizeFor(p *port, queues int) (int, error) {
	full := d.options.Config.RingSize
	for size := full; size >= pipeline.Batch; size /= 2 {
		if queuesEach(queues, len(d.workers))*size <= p.queuesEach*full {
			return size, nil
		}
	}
	return 0, fmt.Errorf("interface %q has %d queues, too many for the packet memory set aside at the start: restart the daemon, or use fewer with `ethtool -L`", p.name, queues)
}

// checkQueues explains an attachment whose queues are not all served in full.
func (d *Dataplane) checkQueues(a *attachment) error {
	switch {
	case a.channels > len(a.sockets):
		return fmt.Errorf("its driver went from %d to %d queues as it was attached, and Linux gets the traffic of the new ones: stop the daemon, and use all that the device has with `ethtool -L`", len(a.sockets), a.channels)
	case a.ringSize < d.options.Config.RingSize:
		return fmt.Errorf("it has more queues than at the start, so their rings have only %d slots: restart the daemon for dataplane.ring_size", a.ringSize)
	}
	return nil
}

// bindInBestMode tries the modes that the configuration allows.
func (d *Dataplane) bindInBestMode(name string, a *attachment) (err error) {
	want := d.options.Config.Mode
	modes := []string{want}
	if want == config.ModeAuto {
		modes = []string{config.ModeZeroCopy, config.ModeCopy, config.ModeGeneric}
	}
	for _, a.mode = range modes {
		if err = d.claimInterface(a); errors.Is(err, xdp.ErrOccupied) {
			return err
		} else if err != nil {
			continue
		}
		// Only now, when no other daemon can have the interface, is it changed.
		if err := a.showVLANTags(name); err != nil {
			return err
		}
		if err = d.bind(a); err == nil {
			return nil
		}
	}
	switch {
	case errors.Is(err, unix.ENOBUFS):
		return fmt.Errorf("interface %q: cannot lock packet memory: grant CAP_IPC_LOCK or raise `ulimit -l`", name)
	case want != config.ModeAuto:
		return fmt.Errorf("interface %q (driver %s) cannot run in %s mode: %w; set dataplane.mode = \"auto\"", name, a.info.Driver, want, err)
	}
	return fmt.Errorf("interface %q: %w", name, err)
}

// claimInterface attaches the program for a.mode. It keeps a native one from the
// mode before: some drivers reset the link on every attach.
func (d *Dataplane) claimInterface(a *attachment) (err error) {
	generic := a.mode == config.ModeGeneric
	if generic {
		err = a.leaveInterface()
	}
	if err == nil && a.program == nil {
		a.program, err = xdp.Attach(a.info.Index, a.info.MAC, a.info.RxQueues, generic, d.locals)
	}
	return err
}

func (a *attachment) showVLANTags(name string) (err error) {
	if a.restoreVLAN == nil && !a.stripsTags {
		a.restoreVLAN, err = nic.ShowVLANTags(name)
		if a.stripsTags = errors.Is(err, errors.ErrUnsupported); a.stripsTags {
			return nil
		}
	}
	return err
}

func (d *Dataplane) bind(a *attachment) error {
	busyPoll := d.options.Config.BusyPoll
	options := ringbuf.Options{ZeroCopy: a.mode == config.ModeZeroCopy, BusyPoll: busyPoll == nil || *busyPoll, RingSize: a.ringSize}
	for queue := range a.info.RxQueues {
		socket, err := ringbuf.Bind(d.workerOf(queue).umem, a.info.Index, queue, options)
		if err != nil {
			err = errors.Join(err, a.closeSockets())
			a.sockets = nil
			return err
		}
		a.sockets = append(a.sockets, socket)
	}
	return nil
}

func (a *attachment) closeSockets() (err error) {
	for _, socket := range a.sockets {
		err = errors.Join(err, socket.Close())
	}
	return err
}

// redirect sends each queue's traffic to its socket, or back to Linux.
func (a *attachment) redirect(on bool) (err error) {
	if on == a.redirecting {
		return nil
	}
	for queue, socket := range a.sockets {
		if on {
			err = errors.Join(err, a.program.SetSocket(queue, socket.FD()))
		} else {
			err = errors.Join(err, a.program.RemoveSocket(queue))
		}
	}
	if err == nil {
		a.redirecting = on
	}
	return err
}

// leaveInterface gives the traffic back first, or the workers would route tagged
// frames once tags are stripped again. It takes the program off last, since the
// next daemon may come as soon as it has gone. Drivers are slow, so it runs without
// portsMu, when steer can no longer come to the attachment.
func (a *attachment) leaveInterface() (err error) {
	if a.program != nil {
		for queue := range a.sockets {
			err = errors.Join(err, a.program.RemoveSocket(queue))
		}
	}
	if a.restoreVLAN != nil {
		err = errors.Join(err, a.restoreVLAN())
	}
	if a.program != nil {
		err = errors.Join(err, a.program.Close())
	}
	a.program, a.restoreVLAN = nil, nil
	return err
}

func (d *Dataplane) logAttached(name string, a *attachment) {
	log, veth := d.options.Log.With(zap.String("interface", name)), a.info.Driver == "veth"
	log.Info("port attached", zap.String("mode", a.mode), zap.Int("queues", len(a.sockets)))
	if err := d.checkQueues(a); err != nil {
		log.Warn("the port's queues are not served in full", zap.Error(err))
	}
	if a.mode == config.ModeGeneric && veth {
		log.Warn("in generic mode a veth peer's TCP bursts arrive unsegmented and are lost: use mode \"auto\", or run `ethtool -K PEER tso off`")
	}
	if (a.stripsTags || veth) && !a.program.ReadsStrippedTags() {
		log.Warn("offloaded VLAN tags cannot be seen on this port: send it no tagged frames, or on a veth run `ethtool -K PEER txvlan off`")
	}
}
