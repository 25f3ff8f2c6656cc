package main

import (
	"errors"
	"fmt"
	"net/netip"

	"cairn/bench/internal/dpdk"
	"cairn/bench/internal/measure"
	"cairn/lpm"
)

func lookupRows() (cases []measure.Case) {
	for _, peer := range []struct {
		name string
		open func(workload) (measure.Sides, error)
	}{{"dpdk", dpdkLookups}, {"bart", bartLookups}} {
		for _, f := range families {
			cases = append(cases, measure.Case{
				Name: fmt.Sprintf("lookup-%s-vs-%s", f, peer.name), Unit: "Mlookups/s",
				Setup: func() (measure.Sides, error) { return lookupSides(f, peer.open) },
			})
		}
	}
	return cases
}

func lookupSides(f family, openPeer func(workload) (measure.Sides, error)) (sides measure.Sides, err error) {
	w, err := workloads[f]()
	if err != nil {
		return sides, err
	}
	t, err := newTables(func(t *tables) { t.addRoutes(w.prefixes) })
	if err != nil {
		return sides, err
	}
	var ours measure.Sample
	var freeKeys func() error
	if view := t.Tables().Load(); f == ipv4 {
		ours, freeKeys, err = ourLookups(t, w, view.IPv4.LookupBatch, func(b [16]byte) uint32 { return be.Uint32(b[12:]) })
	} else {
		ours, freeKeys, err = ourLookups(t, w, view.IPv6.LookupBatch, func(b [16]byte) lpm.Addr6 {
			return lpm.Addr6{Hi: be.Uint64(b[:]), Lo: be.Uint64(b[8:])}
		})
	}
	if err != nil {
		t.Close()
		return sides, err
	}
	closeOurs := func() error { t.Close(); return freeKeys() }
	if sides, err = openPeer(w); err != nil {
		return sides, errors.Join(err, closeOurs())
	}
	closePeer := sides.Close
	sides.Ours, sides.Close = ours, func() error { return errors.Join(closeOurs(), closePeer()) }
	return sides, nil
}

func ourLookups[K any](t *tables, w workload, lookup func([]K, []uint32), key func([16]byte) K) (measure.Sample, func() error, error) {
	keys, free, err := hugeSlice[K](len(w.addrs))
	if err != nil {
		return nil, nil, err
	}
	for i, addr := range w.addrs {
		keys[i] = key(addr.As16())
	}
	actions, found := t.Tables().Load().Actions, make([]uint32, burst)
	for i := 0; i < len(keys); i += burst {
		lookup(keys[i:i+burst], found)
		for j, index := range found {
			if mac := [6]byte(actions[index].MACs[:]); mac != gatewayMAC(w.hops[i+j]) {
				return nil, nil, errors.Join(fmt.Errorf("%s leads to %x, not to hop %d", w.addrs[i+j], mac, w.hops[i+j]), free())
			}
		}
	}
	return passSample(func() {
		for i := 0; i < len(keys); i += burst {
			lookup(keys[i:i+burst], found)
		}
	}), free, nil
}

func passSample(pass func()) measure.Sample {
	return func() (millions float64, err error) {
		err = pinned(func() error { millions = rate(packets, pass); return nil })
		return millions, err
	}
}

func startDPDK(prefixes []netip.Prefix) (*dpdk.Peer, error) {
	hops := make([]dpdk.Hop, nextHops)
	for hop := range hops {
		frame := probe(ipv4.gateway(hop)).leaving(nil, hop)
		hops[hop] = dpdk.Hop{MACs: [12]byte(frame), MTU: mtu, Port: uint16(portOf(hop))}
	}
	return dpdk.Start(dpdk.Config{CPU: cpus[0], RingSize: *ringSize, Prefixes: prefixes, HopOf: hopOf, Hops: hops})
}

func dpdkLookups(w workload) (sides measure.Sides, err error) {
	peer, err := startDPDK(w.prefixes)
	if err != nil {
		return sides, err
	}
	peer.SetKeys(w.addrs)
	if sides.Note, err = peer.Tune(peer.LookupRate); err != nil {
		return sides, err
	}
	hops, err := peer.Answers()
	for i := 0; i < len(hops) && err == nil; i++ {
		if hops[i] != w.hops[i] {
			err = fmt.Errorf("DPDK leads %s to hop %d, not %d", w.addrs[i], hops[i], w.hops[i])
		}
	}
	if err != nil {
		return sides, errors.Join(err, peer.Close())
	}
	sides.Peer, sides.Close = func() (float64, error) { return peer.LookupRate(sampleTime) }, peer.Close
	return sides, nil
}

// bartLookups needs no check of its own: bart is the model that ours is held to.
func bartLookups(w workload) (measure.Sides, error) {
	model := modelOf(w.prefixes)
	if model.Size() != len(w.prefixes) {
		return measure.Sides{}, fmt.Errorf("bart took %d of %d routes", model.Size(), len(w.prefixes))
	}
	return measure.Sides{Note: "bart.Fast, one a call", Close: func() error { return nil }, Peer: passSample(func() {
		for _, addr := range w.addrs {
			model.Lookup(addr)
		}
	})}, nil
}
