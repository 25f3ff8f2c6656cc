package main

import (
	"errors"
	"fmt"

	"cairn/bench/internal/dpdk"
	"cairn/bench/internal/measure"
)

func pipelineRows() (cases []measure.Case) {
	for _, f := range families {
		cases = append(cases, measure.Case{Name: fmt.Sprintf("pipeline-%s-vs-c", f), Unit: "Mpps", Setup: f.pipelineSides})
	}
	return cases
}

func (f family) pipelineSides() (sides measure.Sides, err error) {
	w, err := workloads[f]()
	if err != nil {
		return sides, err
	}
	r, err := openRouter(plain(f), 1)
	if err != nil {
		return sides, err
	}
	peer, err := startDPDK(w.prefixes)
	if err != nil {
		return sides, errors.Join(err, r.Close())
	}
	sides = measure.Sides{
		Ours:  r.sample,
		Peer:  func() (float64, error) { return peer.ForwardRate(sampleTime) },
		Close: func() error { return errors.Join(r.Close(), peer.Close()) },
	}
	if sides.Note, err = prepareForwarder(peer, r, f); err != nil {
		return sides, errors.Join(err, sides.Close())
	}
	return sides, nil
}

// prepareForwarder tunes the C loop, and holds it to the same standard as ours.
func prepareForwarder(peer *dpdk.Peer, r *router, f family) (note string, err error) {
	peer.SetFrames(r.frames, r.length)
	if note, err = peer.Tune(peer.ForwardRate); err != nil {
		return "", err
	}
	j := judge{journey: r.journey}
	if err := errors.Join(peer.Output(j.see, j.endBurst), j.err); err != nil {
		return "", fmt.Errorf("the C loop: %w", err)
	}
	var passed error
	peer.SetFrames(f.faultyBurst(r.journey(0).in), r.length)
	err = peer.Output(func(_ int, frame []byte) { passed = fmt.Errorf("the C loop forwarded a faulty frame: %x", frame) }, func() {})
	peer.SetFrames(r.frames, r.length)
	return note, errors.Join(err, passed)
}

// faultyBurst spoils a packet in each of the ways that a router must notice.
func (f family) faultyBurst(sound datagram) []byte {
	const ip = ethernetSize
	type fault struct{ at, value byte }
	faults := pick(f,
		// EtherType, version, lengths, TTL, martians, and last the checksum alone.
		[]fault{{13, 6}, {ip, 0x55}, {ip + 2, 1}, {ip + 3, 19}, {ip + 8, 1}, {ip + 12, 127}, {ip + 12, 224}, {ip + 16, 127}, {ip + 5, 1}},
		[]fault{{13, 6}, {ip, 0x50}, {ip + 4, 1}, {ip + 7, 1}, {ip + 8, 0xff}, {ip + 24, 0xff}})
	frames := make([]byte, burst*dpdk.Stride)
	for i := range burst {
		frame, n := sound.arriving(frames[i*dpdk.Stride:][:0]), i%len(faults)
		frame[faults[n].at] = faults[n].value
		if f == ipv4 && n < len(faults)-1 {
			clear(frame[ip+10:][:2])
			be.PutUint16(frame[ip+10:], ^onesSum(0, frame[ip:][:20]))
		}
	}
	return frames
}
