package rib

import (
	"errors"
	"net/netip"

	"cairn/internal/fib"
	"cairn/lpm"
)

// tidyChunk entries take about a millisecond, which is how long a change can
// wait behind the walk.
const tidyChunk = 2048

// tidy is a walk over every entry, a chunk at a time. It removes expired
// routes, and parks or restores prefixes whose decision has changed state.
type tidy struct {
	wanted  bool // a whole walk has yet to begin
	walking bool
	cursor  Cursor
	oldest  [sources]uint32 // the earliest epoch that is kept
}

// Expire withdraws, in the course of Tidy, a source's routes from epochs
// before this one.
func (r *RIB) Expire(source Source, epoch uint32) {
	r.tidy.oldest[source] = epoch
	r.seekExpired()
}

func (r *RIB) seekExpired() {
	r.collect()
	for _, route := range r.routes {
		r.tidy.wanted = r.tidy.wanted || r.expired(route)
	}
}

func (r *RIB) expired(route *sharedRoute) bool {
	return route != nil && route.Epoch < r.tidy.oldest[route.Source]
}

// Untidy reports whether Tidy has work to do.
func (r *RIB) Untidy() bool { return r.tidy.wanted || r.tidy.walking }

// Tidy does a bounded amount of background work. Follow it with Commit.
func (r *RIB) Tidy() (err error) {
	if !r.Untidy() {
		return nil
	}
	t := &r.tidy
	if !t.walking {
		t.wanted, t.cursor = false, Cursor{}
	}
	chunk := r.next(&t.cursor, tidyChunk)
	t.walking = !t.cursor.Done()
	for _, e := range chunk {
		kept := e.decision.offers
		for source, route := range kept {
			if r.expired(route) {
				kept[source] = nil
			}
		}
		if kept != e.decision.offers {
			err = errors.Join(err, r.move(e.place, e.decision, r.decide(kept)))
		} else if e.prefix.IsValid() && e.parked == e.decision.usable() {
			err = errors.Join(err, r.store(e.place, e.decision))
		}
	}
	if !t.walking {
		r.seekExpired() // a prefix can slip past the walk by changing tables
	}
	return err
}

// Cursor is a position in a walk over the RIB, which may change between steps:
// the forwarding table in order, then parked prefixes, then identifiers. The
// zero Cursor is the beginning.
type Cursor struct {
	table  int
	prefix netip.Prefix
	scan   uint64
}

const (
	walkRoutes = iota
	walkParked
	walkIdentifiers
	walkDone
)

// Done reports whether the walk is over.
func (c *Cursor) Done() bool { return c.table == walkDone }

type entry struct {
	place
	decision *decision
	parked   bool
}

// next returns about limit entries of one table, and advances the cursor.
func (r *RIB) next(c *Cursor, limit int) []entry {
	chunk := make([]entry, 0, limit)
	if c.table == walkIdentifiers {
		for len(chunk) < limit && !c.Done() {
			c.scan = r.fib.Exact.Scan(c.scan, func(key lpm.Key, index uint32) {
				if _, ok := fib.IdentifierDomain(key); ok {
					chunk = append(chunk, entry{place: place{key: key}, decision: r.decisions[index]})
				}
			})
			if c.scan == 0 {
				c.table++
			}
		}
		return chunk
	}
	table := r.fib.Routes
	if c.table == walkParked {
		table = r.parked
	}
	for prefix, index := range table.From(c.prefix) {
		if len(chunk) == limit {
			c.prefix = prefix
			return chunk
		}
		chunk = append(chunk, entry{place{prefix: prefix}, r.decisions[index], c.table == walkParked})
	}
	c.table, c.prefix = c.table+1, netip.Prefix{}
	return chunk
}
