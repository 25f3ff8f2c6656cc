package dataplane

import (
	"slices"
	"testing"
	"time"

	"cairn/dataplane/internal/pipeline/rig"
	"cairn/internal/nic"
	"cairn/internal/stats"
	"cairn/ringbuf"
)

// remakePort gives a detached port new queues in memory.
func remakePort(d *Dataplane, port, queues int) {
	defer d.unsettle()()
	a := &attachment{info: nic.Info{TxQueues: queues}}
	for queue := range queues {
		w := d.workerOf(queue)
		w.do(func() {
			socket, _ := ringbuf.NewLoopback(w.umem, ringbuf.Options{RingSize: 128})
			a.sockets = append(a.sockets, socket)
		})
	}
	d.share(port, a)
	d.ports[port].attached = a
}

func mustDetach(t *testing.T, d *Dataplane, port int) {
	t.Helper()
	if err := d.detach(port, errAbsent); err != nil {
		t.Fatal(err)
	}
}

func TestFramesBetweenWorkersAreCountedWhenTheirPortGoes(t *testing.T) {
	_, d, devices := openRig(t, []int{0, 0})
	mustDetach(t, d, rig.Core)
	remakePort(d, rig.Core, 1)
	sent := devices[rig.WAN][1].Deliver(slices.Repeat([][]byte{rig.Frame(rig.WAN, rig.V4.To(rig.Far, 9, 64).Bytes())}, 200))
	for range sent {
		d.Poll(1)
	}
	mustDetach(t, d, rig.Core)
	d.Rest(0)
	d.Rest(1)
	if dropped := d.workers[0].pipeline.Counters[stats.DropPortDown.Counter()]; dropped != 200 {
		t.Errorf("the worker that had the queue dropped %d of %d", dropped, sent)
	}
}

// Both workers send by Core without a pause, while it comes and goes. With one
// queue there, the second hands its frames to the first.
func TestPortChangesHandsBesideRunningWorkers(t *testing.T) {
	cpus, err := chooseCPUs(nil)
	if err != nil {
		t.Fatal(err)
	}
	_, d, devices := openRig(t, []int{cpus[0], cpus[0]})
	if err := d.Start(); err != nil {
		t.Fatal(err)
	}
	frames := slices.Repeat([][]byte{rig.Frame(rig.WAN, rig.V4.To(rig.Far, 9, 64).Bytes())}, 200)
	var sent uint64
	send := func() {
		for _, queue := range devices[rig.WAN] {
			sent += uint64(queue.Deliver(frames))
		}
	}
	for round := range 20 {
		send()
		mustDetach(t, d, rig.Core)
		send()
		remakePort(d, rig.Core, 1+round%3)
	}

	for deadline := time.Now().Add(2 * time.Minute); ; time.Sleep(time.Millisecond) {
		d.Wake()
		c := d.Status().Counters
		if c.Total(stats.TxPackets)+c.Dropped() == sent {
			break
		} else if time.Now().After(deadline) {
			t.Fatalf("%d packets were sent, and the counters are %v", sent, c)
		}
	}
	for id, w := range d.workers {
		w.do(func() {
			if lost := w.countLostFrames(); lost != 0 || len(w.handovers) != 0 {
				t.Errorf("worker %d has lost %d frames, and kept %d rings", id, lost, len(w.handovers))
			}
		})
	}
}
