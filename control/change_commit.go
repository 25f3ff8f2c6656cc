package control

import (
	"cmp"
	"context"
	"fmt"
	"runtime/debug"

	"cairn/control/internal/bulk"
	"cairn/control/internal/limit"
	"cairn/control/internal/state"
	"cairn/internal/api"
	"cairn/internal/config"
	"cairn/internal/rib"
)

const (
	// largeBatch rows are lengthy to apply, and leave enough garbage at each step
	// to be worth returning to Linux before the next.
	largeBatch = 100_000
	// maxStored leaves a table of identifiers room for a load that copies all of it.
	maxStored = 30_000_000
)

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
	stored, err := d.stored.file.Len()
	if change.Added > 0 && stored+change.Added > d.stored.capacity {
		return change, limit.Refuse(limit.Entries, "at most %d routes and mappings can be stored, and this would make %d; delete some, or announce them by BGP", d.stored.capacity, stored+change.Added)
	}
	return change, err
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
		if warning, refused = d.publishBatch(b); refused == nil {
			d.stored.inactive = max(0, d.stored.inactive-wasInactive)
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
		return "", fmt.Errorf("%w; the change is not in use, yet could not be taken off the disk: %w", refused, err)
	}
	return "", fmt.Errorf("%w; nothing was changed", refused)
}

// publishBatch runs on the control goroutine.
func (d *daemon) publishBatch(b *state.Batch) (warning string, refused error) {
	var trouble error
	neighbors := interim{daemon: d, events: d.kernel.Events()}
	publish := func() error {
		err := d.applyBatch(b, func() { trouble = cmp.Or(trouble, neighbors.serve()) })
		if trouble = cmp.Or(trouble, d.rib.Commit()); err == nil {
			warning = d.idleEntry(b)
		}
		return err
	}
	refused = d.lengthyIfLarge(len(b.Rows), publish)
	if trouble = cmp.Or(trouble, neighbors.finish(), d.commit()); trouble != nil {
		warning = "stored, but the tables report: " + trouble.Error()
	}
	return warning, refused
}

func shrink(b *state.Batch) {
	if len(b.Rows) >= largeBatch {
		debug.FreeOSMemory()
	}
}

// applyBatch puts a whole batch in the RIB, or if a table is full, none of it.
func (d *daemon) applyBatch(b *state.Batch, interrupt func()) error {
	setter := storedSetter{daemon: d}
	for done, row := range b.Rows {
		if done%interimRows == interimRows-1 {
			interrupt()
		}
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
		return limit.Refuse(limit.Entries, "the tables have no room for %s (%v): delete some entries first", row.Key, err)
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
