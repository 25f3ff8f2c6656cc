package main

import (
	"bytes"
	"errors"
	"fmt"
	"slices"

	"cairn/bench/internal/measure"
)

// packets is how many make one pass, and burst how many arrive at once.
var packets = 2 << 20

const burst = 64

// A scenario is a workload for the pipeline.
type scenario struct {
	fill func(*tables)
	// traffic is called once. What it returns gives the ith of all the packets.
	traffic func() func(i int) journey
	err     error // why the scenario could not be made
}

// journey is a packet as it arrives, and as it must leave for a next hop.
type journey struct {
	in, out datagram
	hop     int
}

// A plan makes a scenario when its row is wanted.
type plan func() scenario

// versus is a row that compares Cairn's rates in two scenarios.
func versus(name string, ours, peer plan) measure.Case {
	return measure.Case{Name: name, Unit: "Mpps", Setup: func() (measure.Sides, error) {
		a, err := openRouter(ours, 1)
		if err != nil {
			return measure.Sides{}, err
		}
		b, err := openRouter(peer, 1)
		if err != nil {
			return measure.Sides{}, errors.Join(err, a.Close())
		}
		return measure.Sides{Ours: a.sample, Peer: b.sample, Close: func() error { return errors.Join(a.Close(), b.Close()) }}, nil
	}}
}

// judge compares what leaves a router, burst by burst, with what should. Within
// a burst any order will do. It keeps the first fault.
type judge struct {
	journey func(i int) journey
	next    int // the first packet of the burst
	got     [][]byte
	buf     []byte
	err     error
}

// see takes a frame that left.
func (j *judge) see(port int, frame []byte) {
	start := len(j.buf)
	j.buf = canonical(append(j.buf, byte(port)), frame)
	j.got = append(j.got, j.buf[start:])
}

// compare says how the frames seen differ from those of the current burst.
func (j *judge) compare() error {
	var scratch [256]byte
	unmatched := slices.Clone(j.got)
	for i := j.next; i < j.next+burst; i++ {
		trip := j.journey(i)
		want := trip.out.leaving(append(scratch[:0], byte(portOf(trip.hop))), trip.hop)
		at := slices.IndexFunc(unmatched, func(got []byte) bool { return bytes.Equal(got, want) })
		if at < 0 {
			return fmt.Errorf("packet %d, to %s, should leave as this port and frame:\n%x\nbut the %d unmatched frames start with\n%x",
				i, trip.in.dst, bytes.Clone(want), len(unmatched), unmatched[:min(2, len(unmatched))])
		}
		unmatched = slices.Delete(unmatched, at, at+1)
	}
	if len(unmatched) > 0 {
		return fmt.Errorf("an extra frame left: %x", unmatched[0])
	}
	return nil
}

func (j *judge) nextBurst() { j.next, j.got, j.buf = j.next+burst, j.got[:0], j.buf[:0] }

// endBurst settles the frames seen since the last call.
func (j *judge) endBurst() {
	if j.err == nil {
		j.err = j.compare()
	}
	j.nextBurst()
}
