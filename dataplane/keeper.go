package dataplane

import (
	"errors"
	"fmt"
	"time"

	"go.uber.org/zap"

	"cairn/internal/nic"
)

const (
	// checkEvery finds what no message announces: a stuck worker, a change of
	// queues, and a device that left and came back between two looks at the links.
	checkEvery = time.Second
	// maxRetryPause is long because each try may reset the link.
	maxRetryPause = 30 * time.Second
)

var errAbsent = errors.New("no interface has this name: make one, or rename it back")

// keeper is the goroutine that keeps each port attached to the interface of its
// name. It makes the slow system calls, which would cost a worker the packets of
// its other ports, and the control goroutine its routes.
type keeper struct {
	*Dataplane
	prompt, stopping, stopped chan struct{}
	retries                   []retry // by port
}

// retry paces the tries at one interface.
type retry struct {
	index int
	due   time.Time
	pause time.Duration
}

func (d *Dataplane) startKeeper() *keeper {
	k := &keeper{d, make(chan struct{}, 1), make(chan struct{}), make(chan struct{}), make([]retry, len(d.ports))}
	go k.run()
	return k
}

func (k *keeper) stop() {
	close(k.stopping)
	<-k.stopped
}

func (k *keeper) run() {
	defer close(k.stopped)
	tick := time.NewTicker(checkEvery)
	defer tick.Stop()
	for {
		for port := range k.ports {
			k.keep(port)
		}
		select {
		case <-k.stopping:
			return
		case <-k.prompt:
		case <-tick.C:
			for _, w := range k.workers {
				w.summon()
			}
		}
	}
}

func (k *keeper) keep(port int) {
	p := k.ports[port]
	k.portsMu.Lock()
	a, index := p.attached, p.link.Index
	disowned := a != nil && (a.disowned || a.info.Index != index)
	k.portsMu.Unlock()
	if a != nil {
		why := outdated(p.name, a, disowned)
		if why == nil {
			return
		}
		k.options.Log.Warn("port detached", zap.String("interface", p.name), zap.Error(why))
		if err := k.detach(port, why); err != nil {
			k.options.Log.Error("the port was not detached cleanly", zap.String("interface", p.name), zap.Error(err))
		}
	}
	r := &k.retries[port]
	if a != nil || r.index != index {
		*r = retry{index: index}
	}
	if time.Now().Before(r.due) {
		return
	}
	if err := k.reattach(port, index); err != nil {
		r.pause = min(max(2*r.pause, checkEvery/2), maxRetryPause)
		r.due = time.Now().Add(r.pause)
		k.report(p, err)
	}
}

// outdated says why an attachment no longer serves, if so.
func outdated(name string, a *attachment, disowned bool) error {
	if a.sockets[0].Gone() {
		return errors.New("the interface was deleted, or left this network namespace")
	}
	if disowned {
		return errors.New("the interface was renamed")
	}
	if queues, _ := nic.Channels(name); queues != 0 && a.channels != 0 && queues != a.channels {
		return fmt.Errorf("the interface went from %d to %d queues", a.channels, queues)
	}
	return nil
}

func (k *keeper) reattach(port, index int) error {
	if index == 0 {
		return errAbsent
	}
	p := k.ports[port]
	info, err := nic.Inspect(p.name)
	if err != nil || info.Index != index { // SetLinks is about to name a newer one
		return err
	}
	if err := k.attach(port, info); err != nil {
		return err
	}
	k.logAttached(p.name, p.attached)
	signal(k.changes)
	return nil
}

// report shows why a port is not attached, and logs it if that is news.
func (k *keeper) report(p *port, problem error) {
	k.portsMu.Lock()
	known := p.problem != nil && p.problem.Error() == problem.Error()
	p.problem = problem
	k.portsMu.Unlock()
	if !known {
		k.options.Log.Error("cannot attach a port; will keep trying", zap.String("interface", p.name), zap.Error(problem))
	}
}

// signal fills a channel of one slot, unless it is full.
func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
