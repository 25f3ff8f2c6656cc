package control

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"runtime/debug"

	"cairn/control/internal/bulk"
	"cairn/control/internal/state"
	"cairn/internal/api"
	"cairn/internal/config"
	"cairn/internal/rib"
)

// largeBatch rows leave enough garbage at each step to be worth returning to
// Linux before the next.
const largeBatch = 200_000

// A turn is a lock that a caller can stop waiting for.
type turn chan struct{}

func (t turn) take(ctx context.Context) error {
	select {
	case t <- struct{}{}:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (t turn) try() bool {
	select {
	case t <- struct{}{}:
		return true
	default:
		return false
	}
}

func (t turn) release() { <-t }

// plan counts what a batch would change. It refuses to let a route replace a
// mapping or the reverse, and at says where the row came from.
func (d *daemon) plan(b *state.Batch, at func(line int, err error) error) (change api.Change, err error) {
	if err := d.stored.file.Compare(b); err != nil {
		return change, err
	}
	for i, row := range b.Rows {
		switch before := b.Before[i]; {
		case before == row.Target:
			change.Unchanged++
		case before == state.None:
			change.Added++
		case row.Target == state.None:
			change.Deleted++
		case b.Target(before).Kind.IsMapping() != b.Target(row.Target).Kind.IsMapping():
			noun := nounOf(b.Target(before).Kind.IsMapping())
			return change, badChange(at(int(row.Line), fmt.Errorf("%q: already stored as a %s; remove that first with `cairn %[2]s del`", row.Key, noun)))
		default:
			change.Replaced++
		}
	}
	return change, nil
}

// store writes a planned batch, then gives it to the workers in one commit.
// The caller has the turn for changing. There is no context, since a batch that
// is on disk must reach the tables even if its caller has gone.
func (d *daemon) store(c *config.Config, b *state.Batch) (warning string, err error) {
	wasInactive := 0
	for i, before := range b.Before {
		if before != state.None && before != b.Rows[i].Target && bulk.Check(c, b.Rows[i].Key, b.Target(before)) != nil {
			wasInactive++
		}
	}
	shrink(b)
	if err := d.stored.file.Write(b); err != nil {
		return "", err
	}
	shrink(b)
	var refused error
	err = d.call(context.Background(), func() {
		if refused = d.applyBatch(b); refused == nil {
			d.stored.inactive = max(0, d.stored.inactive-wasInactive)
			err := d.commit()
			if warning = d.idleEntry(b); err != nil {
				warning = "stored, but the tables report: " + err.Error()
			}
		}
	})
	if err != nil {
		return "", fmt.Errorf("%w; the change is stored, and applies from the next start", err)
	}
	if refused == nil {
		return warning, nil
	}
	b.Invert()
	if err := d.stored.file.Write(b); err != nil {
		return "", errors.Join(refused, fmt.Errorf("the change is not in use, yet could not be taken off the disk: %w", err))
	}
	return "", fmt.Errorf("%w; nothing was changed", refused)
}

func shrink(b *state.Batch) {
	if len(b.Rows) >= largeBatch {
		debug.FreeOSMemory()
	}
}

// applyBatch puts a whole batch in the RIB, or if a table is full, none of it.
func (d *daemon) applyBatch(b *state.Batch) error {
	setter := storedSetter{daemon: d}
	for done, row := range b.Rows {
		err := setter.set(row.Key, b.Target(row.Target))
		if err == nil {
			continue
		}
		for i := done - 1; i >= 0; i-- {
			key, before := b.Rows[i].Key, b.Target(b.Before[i])
			if before.Kind != state.Unknown && bulk.Check(d.Config, key, before) != nil {
				before = state.Target{}
			}
			err = cmp.Or(err, setter.set(key, before))
		}
		return fmt.Errorf("the tables have no room for %s: %w", row.Key, err)
	}
	return nil
}

// idleEntry names an entry that carries no traffic. It tries one for each
// target, which finds every next hop that is out of reach.
func (d *daemon) idleEntry(b *state.Batch) string {
	tried := make([]bool, b.Targets()+1)
	tried[state.None] = true
	for _, row := range b.Rows {
		if tried[row.Target] {
			continue
		}
		tried[row.Target] = true
		place, _ := d.storedPlace(row.Key)
		switch best, _ := d.rib.Offers(row.Key.Prefix(), place); {
		case best == nil || best.Source > rib.SourceCLI:
			return fmt.Sprintf("%s is stored, but not in use until %s can be reached", row.Key, bulk.Describe(b.Target(row.Target)))
		case best.Source < rib.SourceCLI:
			return fmt.Sprintf("%s is stored, but not in use: it is outranked by %s", row.Key, originOf(best.Source))
		}
	}
	return ""
}
