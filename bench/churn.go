package main

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"cairn/bench/internal/measure"
	"cairn/internal/dataset"
)

const (
	churnRate     = 100_000 // changes a second
	churnInterval = time.Millisecond
)

// churn is an endless sequence of changes to a Relay with the full table: BGP
// updates, looped, in turn with moves of EPs to other Servers.
type churn struct {
	updates []dataset.Update
	eps     int
	applied int
}

// change is an update if its prefix is valid, and otherwise the move of an EP.
type change struct {
	dataset.Update
	ep, hop int
}

// at returns the nth change. An announcement draws a new next hop each time,
// or from the second lap on it would change nothing.
func (c *churn) at(n int) change {
	random := scramble(uint64(n))
	next := change{ep: int(random >> 8 % uint64(c.eps)), hop: int(random % nextHops)}
	if n%2 == 0 {
		next.Update = c.updates[n/2%len(c.updates)]
	}
	return next
}

func (t *tables) apply(c change) {
	switch routes := viaHop[familyOf(c.Prefix.Addr())]; {
	case !c.Prefix.IsValid():
		t.check(t.Set(ipv4.ep(c.ep), viaServer[ipv4][c.hop]))
	case c.Withdraw:
		t.check(t.Withdraw(c.Prefix, routes[c.hop]))
	default:
		t.check(t.Set(c.Prefix, routes[c.hop]))
	}
}

// pace is what a run of churn reached, by the second.
type pace struct{ changes, commits float64 }

// during changes the tables from a second CPU while work runs on the first. As
// in the daemon, a late batch is a larger one. Each is published by commit.
func (c *churn) during(t *tables, commit func(), work func() error) (p pace, err error) {
	var stop atomic.Bool
	err = pinned(func() error { defer stop.Store(true); return work() }, func() error {
		start, first, commits := time.Now(), c.applied, 0
		for ; !stop.Load() && t.err == nil; commits++ {
			nap(churnInterval - time.Since(start)%churnInterval)
			for due := first + int(time.Since(start).Seconds()*churnRate); c.applied < due && !stop.Load(); c.applied++ {
				t.apply(c.at(c.applied))
			}
			commit()
		}
		elapsed := time.Since(start).Seconds()
		p = pace{float64(c.applied-first) / elapsed, float64(commits) / elapsed}
		return t.err
	})
	return p, err
}

// sample measures the worker under churn. A round in which the changes fell
// behind would flatter it, and does not count.
func (c *churn) sample(r *router) (mpps float64, p pace, err error) {
	for range 5 {
		p, err = c.during(r.tables, r.tables.commit, func() (err error) {
			mpps, err = r.forward(0)
			return err
		})
		if err != nil || p.changes >= 0.98*churnRate {
			return mpps, p, errors.Join(err, r.checkCounters())
		}
	}
	return 0, p, fmt.Errorf("the tables took only %.0f of %d changes a second; this row needs two idle CPUs", p.changes, churnRate)
}

var defaultRoutes = []netip.Prefix{netip.MustParsePrefix("0.0.0.0/0"), netip.MustParsePrefix("::/0")}

func churnSides(eps int) (sides measure.Sides, err error) {
	w4, err4 := workloads[ipv4]()
	w6, err6 := workloads[ipv6]()
	if err := errors.Join(err4, err6); err != nil {
		return sides, err
	}
	// Default routes take what withdrawals leave, so that no packet is dropped.
	prefixes := slices.Concat(w4.prefixes, w6.prefixes, defaultRoutes)
	updates, _, err := dataset.Updates(prefixes)
	if err != nil {
		return sides, err
	}
	c := &churn{eps: eps, updates: slices.DeleteFunc(updates, func(u dataset.Update) bool { return u.Prefix.Bits() == 0 })}
	model := newChurnModel(c, prefixes, [2][]netip.Addr{w4.addrs, w6.addrs})
	r, err := openRouter(model.scenario, 1)
	if err != nil {
		return sides, err
	}
	moved, err := model.verify(r)
	var p pace
	if err == nil {
		_, p, err = c.sample(r)
	}
	if err != nil {
		return sides, errors.Join(err, r.Close())
	}
	return measure.Sides{
		Ours: func() (float64, error) {
			mpps, _, err := c.sample(r)
			return mpps, err
		},
		Peer: r.sample, Close: r.Close,
		Note: fmt.Sprintf("%.0f changes in %.0f commits a second; %d packets checked under churn, %d of them rerouted, none wrong",
			p.changes, p.commits, packets, moved),
	}, nil
}
