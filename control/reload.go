package control

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"

	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"

	"cairn/control/internal/bgp"
	"cairn/internal/api"
	"cairn/internal/config"
)

// loggedChanges is the most changes that one reload spells out in the log.
const loggedChanges = 50

type reloads struct {
	running           sync.Mutex // never taken on the control goroutine
	succeeded, failed atomic.Uint64
	lastFailed        atomic.Bool
}

func (d *daemon) reloadOnHangup() {
	for {
		select {
		case <-d.Hangups:
			_, _ = d.reload() // the log has the outcome
		case <-d.stopped:
			return
		}
	}
}

func (d *daemon) serveReload(*http.Request) (api.Reload, error) {
	changes, err := d.reload()
	result := api.Reload{File: d.ConfigFile, Changes: make([]api.ConfigChange, len(changes))}
	for i, c := range changes {
		result.Changes[i] = api.ConfigChange(c)
	}
	return result, err
}

// reload takes no context: a caller that goes away must not leave it half done.
func (d *daemon) reload() ([]config.Change, error) {
	d.reloads.running.Lock()
	defer d.reloads.running.Unlock()
	d.notifyReloading()
	defer d.notifyReady()

	changes, err := d.rereadAndApply()
	d.reloads.lastFailed.Store(err != nil)
	if err != nil {
		d.reloads.failed.Add(1)
		d.Log.Error("reload refused; nothing was changed", zap.Error(err))
		if !errors.Is(err, errStopping) {
			err = &api.Error{Message: "nothing was changed: " + err.Error()}
		}
		return nil, err
	}
	d.reloads.succeeded.Add(1)
	for _, c := range changes[:min(len(changes), loggedChanges)] {
		d.Log.Info("configuration "+c.Action, zap.String("key", c.Key), ifSet("entry", c.Entry), ifSet("from", c.From), ifSet("to", c.To))
	}
	d.Log.Info("reloaded", zap.String("file", d.ConfigFile), zap.Int("changes", len(changes)))
	return changes, nil
}

func ifSet(key, value string) zap.Field {
	if value == "" {
		return zap.Skip()
	}
	return zap.String(key, value)
}

func (d *daemon) rereadAndApply() ([]config.Change, error) {
	var old *config.Config
	if err := d.call(context.Background(), func() { old = d.Config }); err != nil {
		return nil, err
	}
	next, err := d.Reread()
	if err != nil {
		return nil, err
	}
	changes := config.Diff(old, next)
	if keys := config.NeedRestart(changes); keys != nil {
		return nil, fmt.Errorf("a restart is needed for %s; restart the daemon, or undo that in %s and reload again", strings.Join(keys, ", "), d.ConfigFile)
	}
	if len(changes) == 0 {
		return nil, nil
	}
	return changes, d.moveTo(old, next)
}

// moveTo first takes the steps that are slow or may fail, off the control
// goroutine, and undoes them if a later one fails.
func (d *daemon) moveTo(old, next *config.Config) (err error) {
	if err := d.try(func() error { return d.checkStored(next) }); err != nil {
		return err
	}
	if err := d.exporter.move(next.API.Metrics); err != nil {
		return err
	}
	defer func() {
		if err != nil {
			err = errors.Join(err, d.exporter.move(old.API.Metrics))
		}
	}()
	return d.withSpeakerFor(old, next, func(speaker *bgp.Speaker) error {
		return d.try(func() error { return d.adopt(next, speaker) })
	})
}

// try runs f on the control goroutine, however long the wait.
func (d *daemon) try(f func() error) (err error) {
	stopping := d.call(context.Background(), func() { err = f() })
	return cmp.Or(stopping, err)
}

// adopt shows the workers the next configuration in one commit. After an error
// the old one holds.
func (d *daemon) adopt(next *config.Config, speaker *bgp.Speaker) error {
	level, err := zapcore.ParseLevel(next.Log.Level)
	if err != nil {
		return err
	}
	// Entries may have been stored while the speaker was being prepared.
	if err := d.checkStored(next); err != nil {
		return err
	}
	if err := d.openHostPort(next); err != nil {
		return err
	}
	finishAPT, err := d.prepareAPT(next)
	if err != nil {
		return err
	}
	finishOverlay, err := d.prepareOverlay(next)
	if err != nil {
		return err
	}
	defer d.freeze()() // some of these steps answer probes
	old := d.Config
	apply := func(c *config.Config) error {
		d.Config = c
		return cmp.Or(d.applyAPT(), d.applyConfig(), d.applyLinks(d.allLinks))
	}
	if err := apply(next); err != nil {
		return errors.Join(err, apply(old), finishOverlay(false))
	}
	finishAPT()
	started := d.speaker == nil && speaker != nil
	if d.speaker = speaker; started {
		d.announceAll()
		d.announceMappings()
	}
	d.LogLevel.SetLevel(level)
	if err := errors.Join(d.refileBGP(old), d.configureExchange(), finishOverlay(true), d.commit()); err != nil {
		d.Log.Error("a change could not be applied", zap.Error(err))
	}
	return nil
}
