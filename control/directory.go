package control

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"slices"

	"go.uber.org/zap"

	"cairn/control/internal/directory"
	"cairn/control/internal/state"
	"cairn/internal/aero"
	"cairn/internal/api"
	"cairn/internal/config"
)

// The directory changes only on the control goroutine, at the call of one who has
// the turn for changing. So either may read it without a lock.

func (d *daemon) openDirectory() error {
	inactive := 0
	err := d.stored.file.Clients(func(c state.Client) {
		d.stored.directory.Put(c)
		if d.Config.CheckClientPrefixes(c.Prefixes()) != nil {
			inactive++
		}
	})
	if inactive > 0 {
		d.Log.Warn("enrolled Clients do not fit the configuration and cannot join: `cairn client list` says why", zap.Int("clients", inactive))
	}
	return err
}

// enrolment finds a Client that may join. It runs on the control goroutine.
func (d *daemon) enrolment(id string) (aero.Enrolment, bool) {
	c, ok := d.stored.directory.Get(id)
	if !ok || d.Config.CheckClientPrefixes(c.Prefixes()) != nil {
		return aero.Enrolment{}, false
	}
	return aero.Enrolment{Secret: []byte(c.Secret), Prefixes: aero.Prefixes{IPv4: c.IPv4, IPv6: c.IPv6}}, true
}

// checkDirectory says which Client a new configuration could not hold. It runs on
// the control goroutine.
func (d *daemon) checkDirectory(next *config.Config) error {
	now := d.Config
	if !now.Role().Serves() || !next.Role().Serves() ||
		slices.Equal(now.Overlay.Prefixes, next.Overlay.Prefixes) && reflect.DeepEqual(now.Overlay.Clients, next.Overlay.Clients) {
		return nil
	}
	if !d.stored.changing.try() {
		return errors.New("a change is being stored; reload again when that is done")
	}
	defer d.stored.changing.release()
	for c := range d.stored.directory.All() {
		if err := next.CheckClientPrefixes(c.Prefixes()); err != nil && now.CheckClientPrefixes(c.Prefixes()) == nil {
			return fmt.Errorf("the enrolled Client %s would no longer fit (%w); or remove it first with `cairn client revoke %[1]s`", c.ID, err)
		}
	}
	return nil
}

// serverConfig returns the configuration in force, if it is a Server's.
func (d *daemon) serverConfig(ctx context.Context) (c *config.Config, err error) {
	if err := d.call(ctx, func() { c = d.Config }); err != nil {
		return nil, err
	}
	if !c.Role().Serves() {
		return nil, badChange(errors.New(`this node is not a Server; run the command on one whose overlay.role is "server" or "gateway"`))
	}
	return c, nil
}

// enrolled returns a sorted copy of the directory, and the configuration in force.
func (d *daemon) enrolled(ctx context.Context) (clients []state.Client, c *config.Config, err error) {
	if err := d.stored.changing.take(ctx); err != nil {
		return nil, nil, err
	}
	clients = slices.AppendSeq(make([]state.Client, 0, d.stored.directory.Len()), d.stored.directory.All())
	d.stored.changing.release()
	directory.Sort(clients)
	if len(clients) == 0 {
		c, err = d.serverConfig(ctx)
		return nil, c, err
	}
	// A former Server still gives up what it holds.
	err = d.call(ctx, func() { c = d.Config })
	return clients, c, err
}

// storeClients writes a plan, then cuts off the Clients that it revokes or
// changes. As with store, the caller has the turn for changing, and what is on
// disk must take effect even if the caller has gone.
func (d *daemon) storeClients(plan directory.Plan) error {
	if err := d.stored.file.WriteClients(plan.Put, plan.Revoked); err != nil {
		return err
	}
	err := d.call(context.Background(), func() {
		_ = d.lengthyIfLarge(len(plan.Put)+len(plan.Revoked), func() error { d.stored.directory.Apply(plan); return nil })
		for _, id := range slices.Concat(plan.Revoked, plan.Replaced) {
			d.revokeClient(id)
		}
		if err := d.commit(); err != nil {
			d.Log.Error("a change could not be applied", zap.Error(err))
		}
	})
	if err != nil {
		return fmt.Errorf("%w; the change is stored, and applies from the next start", err)
	}
	return nil
}

func countPlan(plan directory.Plan) api.Change {
	return api.Change{Added: len(plan.Put) - len(plan.Replaced), Replaced: len(plan.Replaced), Unchanged: plan.Unchanged, Deleted: len(plan.Revoked)}
}
