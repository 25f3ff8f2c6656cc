package control

import (
	"context"
	"errors"
	"time"

	"go.uber.org/zap"

	"cairn/control/internal/bgp"
)

var errStopping = errors.New("the daemon is stopping")

var alwaysReady = func() chan struct{} {
	c := make(chan struct{})
	close(c)
	return c
}()

// loop is the control goroutine. Each turn applies one batch of changes and
// publishes it, so a call always sees what the workers see.
func (d *daemon) loop(ctx context.Context) {
	defer close(d.stopped)
	retry := time.NewTicker(time.Second)
	defer retry.Stop()
	for {
		var announcements <-chan bgp.Event
		if d.speaker != nil && !d.bgpHeld {
			announcements = d.speaker.Events()
		}
		var sessions <-chan struct{}
		if d.speaker != nil {
			sessions = d.speaker.SessionsChanged()
		}
		var untidy <-chan struct{}
		if d.rib.Untidy() {
			untidy = alwaysReady
		}
		overlay := d.overlay.inputs()
		var err error
		select {
		case <-ctx.Done():
			return
		case event := <-d.kernel.Events():
			err = d.applyKernel(event)
		case <-d.dataplane.Changes():
			err = d.followPorts()
		case event := <-announcements:
			err = errors.Join(d.applyBGP(event), d.savePins())
		case <-sessions:
			d.refreshRelays()
		case punt := <-d.punts:
			d.handlePunts(punt)
		case message := <-overlay.icmp:
			d.overlay.receiveErrors(message)
		case links := <-overlay.links:
			err = d.applyWatched(links)
		case servers := <-overlay.servers:
			d.applyServers(servers)
		case message := <-d.apt.messages():
			d.receiveAPT(message)
		case <-d.alarm.timer.C:
			d.alarmRang()
		case call := <-d.calls:
			call()
		case probe := <-d.probes:
			probe()
		case <-retry.C:
			d.rib.Retry()
			d.advanceClaims()
			err = errors.Join(d.advanceIndexes(), d.advanceExchange())
		case <-untidy:
			err = d.rib.Tidy()
		}
		d.advanceAPT()
		if err = errors.Join(err, d.advanceOverlay(), d.commit()); err != nil {
			d.Log.Error("a change could not be applied", zap.Error(err))
		}
	}
}

func (d *daemon) commit() error {
	err := errors.Join(d.rib.Commit(), d.announceIdentifiers())
	d.wakeForResolutions()
	d.flushOverlay()
	d.flushAPT()
	return err
}

// wakeForResolutions has sleeping workers retry the packets that they hold.
func (d *daemon) wakeForResolutions() {
	if n := d.rib.Tables().Load().Resolutions; n != d.resolutions {
		d.resolutions = n
		d.dataplane.Wake()
	}
}

// call runs f on the control goroutine and waits for it.
func (d *daemon) call(ctx context.Context, f func()) error { return d.callBy(ctx, d.calls, f) }

func (d *daemon) callBy(ctx context.Context, queue chan<- func(), f func()) error {
	done := make(chan struct{})
	select {
	case queue <- func() { f(); close(done) }:
		<-done
		return nil
	case <-d.stopped:
		return errStopping
	case <-ctx.Done():
		return ctx.Err()
	}
}
