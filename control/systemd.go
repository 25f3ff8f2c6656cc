package control

import (
	"context"
	"time"

	systemd "github.com/coreos/go-systemd/v22/daemon"
	"go.uber.org/zap"
)

// notify tells the service manager of a state, if NOTIFY_SOCKET names one.
func (d *daemon) notify(state string) {
	if _, err := systemd.SdNotify(false, state); err != nil {
		d.Log.Warn("cannot notify the service manager", zap.Error(err))
	}
}

func (d *daemon) notifyReady() { d.notifyUnlessStopped(systemd.SdNotifyReady) }

// notifyReloading gives the time, by which systemd tells which signal is meant.
func (d *daemon) notifyReloading() {
	d.notifyUnlessStopped(systemd.SdNotifyReloading + "\n" + systemd.SdNotifyMonotonicUsec())
}

func (d *daemon) notifyStopping() { d.notify(systemd.SdNotifyStopping) }

func (d *daemon) notifyUnlessStopped(state string) {
	select {
	case <-d.stopped:
	default:
		d.notify(state)
	}
}

// feedWatchdog vouches for the daemon while it is healthy, until ctx ends.
func (d *daemon) feedWatchdog(ctx context.Context, healthy func(context.Context) error) {
	limit, err := systemd.SdWatchdogEnabled(false)
	if err != nil {
		d.Log.Warn("cannot feed the watchdog", zap.Error(err))
	}
	if limit == 0 {
		return
	}
	// Feeding often leaves most of the limit for a long turn of the control goroutine.
	tick := time.NewTicker(min(limit/4, time.Second))
	defer tick.Stop()
	for {
		switch err := healthy(ctx); {
		case ctx.Err() != nil:
			return
		case err != nil:
			d.Log.Error("unhealthy; not feeding the watchdog", zap.Error(err))
		default:
			d.notify(systemd.SdNotifyWatchdog)
		}
		select {
		case <-ctx.Done():
			return
		case <-tick.C:
		}
	}
}
