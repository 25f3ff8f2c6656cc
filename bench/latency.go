package main

import (
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"cairn/bench/internal/measure"
)

// firstUse is a row for a quantile of the time from the start of a change until
// a busy worker has sent a packet by it.
func firstUse(name string, quantile float64) measure.Case {
	return measure.Case{Name: name, Unit: "µs", Cost: true, Setup: func() (measure.Sides, error) {
		r, err := openRouter(plain(ipv4), 1)
		if err != nil {
			return measure.Sides{}, err
		}
		return measure.Sides{Close: r.Close, Note: "from Set until a busy worker has sent by it", Ours: func() (float64, error) {
			delays, err := r.firstUses(1000)
			if err != nil {
				return 0, err
			}
			return measure.Quantile(delays, quantile), nil
		}}, nil
	}}
}

// firstUses moves one route so many times, and returns the delays in
// microseconds. Each burst has one packet for that route.
func (r *router) firstUses(changes int) (delays []float64, err error) {
	const patience = 10 * time.Second
	prefix, watched := ipv4.subnet(probeSubnet), ipv4.addr(probeSubnet, 1)
	marker, watchedBytes := probe(watched).arriving(nil), watched.As4()
	r.tables.set(prefix, viaHop[ipv4][0])
	r.tables.commit()

	var stop atomic.Bool
	var usedAt atomic.Int64 // since start; zero until the worker uses the new hop
	start := time.Now()
	worker := func() error {
		defer r.plane.Rest(0)
		frames, last := slices.Clone(r.burstAt(0)), gatewayMAC(0)
		watch := func(_ int, frame []byte) {
			if [4]byte(frame[ethernetSize+16:]) == watchedBytes && [6]byte(frame) != last {
				last = [6]byte(frame)
				usedAt.Store(int64(time.Since(start)))
			}
		}
		for i := 0; !stop.Load(); i = (i + burst) % packets {
			copy(frames, r.burstAt(i))
			copy(frames, marker)
			r.exchange(0, frames, watch)
		}
		return nil
	}
	control := func() error {
		defer stop.Store(true)
		for n := 1; n <= changes; n++ {
			// Without a pause every change would meet the worker at the same point.
			nap(time.Duration(scramble(uint64(n)) % 100e3))
			usedAt.Store(0)
			began := time.Since(start)
			r.tables.set(prefix, viaHop[ipv4][n%nextHops])
			for r.tables.commit(); usedAt.Load() == 0; {
				if time.Since(start) > began+patience {
					return fmt.Errorf("a change was not in use after %v", patience)
				}
			}
			delays = append(delays, float64(time.Duration(usedAt.Load())-began)/1e3)
		}
		return r.tables.err
	}
	err = pinned(worker, control)
	return delays, errors.Join(err, r.checkCounters())
}
