package dataplane

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"go.uber.org/goleak"

	"cairn/dataplane/internal/pipeline"
	"cairn/dataplane/internal/pipeline/rig"
	"cairn/internal/config"
	"cairn/internal/fib"
	"cairn/internal/ila"
	"cairn/internal/netaddr"
	"cairn/internal/stats"
	"cairn/ringbuf"
)

func openRig(t *testing.T, cpus []int) (*rig.Network, *Dataplane, [][]*ringbuf.Device) {
	n := rig.NewNetwork(t, rig.Overlay{})
	n.Domain(rig.V6.Prefix(rig.SIR), ila.AdjustTransport)
	n.Route(netaddr.Host(rig.V6.Addr(rig.SIR, 9)), fib.Translate, rig.V6.Addr(rig.Far, 0))
	n.Commit()
	d, devices, err := OpenLoopback(Options{
		Config: config.Dataplane{Interfaces: []string{"wan", "core", "narrow"}, CPUs: cpus, RingSize: 256, ICMPRate: 1e9},
		Tables: n.RIB.Tables(), Punt: func(fib.Punt) {},
	})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := d.Close(); err != nil {
			t.Error(err)
		}
	})
	return n, d, devices
}

func TestWorkerAllocatesNothing(t *testing.T) {
	n, d, devices := openRig(t, []int{0})
	defer d.Rest(0)
	var now int64
	p := d.workers[0].pipeline
	p.Clock = func() int64 { return now }
	both := func(subnet, size int) []rig.Packet {
		return []rig.Packet{rig.V4.To(subnet, 9, size), rig.V6.To(subnet, 9, size)}
	}
	tunnel, linkLocal := n.Tunnel(rig.ServerA, rig.V6.To(rig.BehindB, 9, 1500).Bytes()), rig.V6.To(rig.Far, 9, 64)
	linkLocal.Src = netip.MustParseAddr("fe80::2")
	for _, c := range []struct {
		name    string
		packets []rig.Packet
		proof   stats.Counter
	}{
		{"plain", both(rig.Far, 64), stats.TxPackets.Of(rig.Core)},
		{"encapsulate", both(rig.BehindA, 64), stats.Encapsulated},
		{"decapsulate", []rig.Packet{tunnel}, stats.Decapsulated},
		{"fragment", append(both(rig.Thin, 1500), both(rig.BehindA, 1500)...), stats.Fragmented},
		{"reassemble", tunnel.Split(800), stats.Reassembled},
		{"reassembly timeout", tunnel.Split(800)[:1], stats.DropReassemblyTimeout.Counter()},
		{"ILA", []rig.Packet{rig.V6.To(rig.Locator, 9, 64)}, stats.Translated},
		{"ICMP", append(both(rig.Unrouted, 64), linkLocal), stats.ICMPSent},
		{"hold", both(rig.Core, 64), stats.DropNoNeighbor.Counter()},
	} {
		var frames [][]byte
		for _, packet := range c.packets {
			frames = append(frames, rig.Frame(rig.WAN, packet.Bytes()))
		}
		before := p.Counters[c.proof]
		// The average is rounded down, so each run goes through every timeout.
		allocations := testing.AllocsPerRun(5, func() {
			for range 40 {
				now += pipeline.TickInterval
				devices[rig.WAN][0].Deliver(frames)
				d.Poll(0)
				for _, port := range devices {
					port[0].Collect(nil)
				}
			}
		})
		if taken := p.Counters[c.proof] - before; allocations != 0 || taken == 0 {
			t.Errorf("%s: %v allocations, and the path was taken %d times", c.name, allocations, taken)
		}
	}
	rig.Balanced(t, p.Counters)
}

func TestWorkersForwardWhileTablesChange(t *testing.T) {
	running := goleak.IgnoreCurrent()
	t.Cleanup(func() { goleak.VerifyNone(t, running) })
	cpus, err := chooseCPUs(nil)
	if err != nil {
		t.Fatal(err)
	}
	n, d, devices := openRig(t, []int{cpus[0], cpus[0]})
	if err := d.Start(); err != nil {
		t.Fatal(err)
	}
	const rounds, batch = 40, 32
	frames := slices.Repeat([][]byte{rig.Frame(rig.WAN, rig.V4.To(rig.Far, 9, 64).Bytes())}, batch)
	deadline := time.Now().Add(2 * time.Minute)
	await := func(done func() bool) {
		for ; !done(); time.Sleep(100 * time.Microsecond) {
			if d.Wake(); time.Now().After(deadline) {
				t.Fatalf("stalled with counters %v", d.Status().Counters)
			}
		}
	}
	var sent, got int
	for round := range rounds {
		for _, queue := range devices[rig.WAN] {
			sent += queue.Deliver(frames)
		}
		d.Wake() // rings in memory wake nobody
		n.Route(rig.V4.Prefix(rig.Far), fib.Forward, rig.V4.Addr(rig.Core+round%2, rig.Gateway))
		n.Commit()
		await(func() bool {
			for port, queues := range devices {
				for _, queue := range queues {
					got += queue.Collect(func(frame []byte) {
						if [6]byte(frame) != rig.MAC(port, rig.Gateway) {
							t.Errorf("port %d sent to %x", port, frame[:6])
						}
					})
				}
			}
			return got == sent
		})
	}
	await(func() bool { return d.Status().Counters.Total(stats.TxPackets) == 2*rounds*batch })
	rig.Balanced(t, d.Status().Counters)
}
