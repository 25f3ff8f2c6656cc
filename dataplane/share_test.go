package dataplane

import (
	"slices"
	"testing"
	"time"

	"cairn/dataplane/internal/pipeline/rig"
	"cairn/internal/stats"
	"cairn/ringbuf"
)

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
		if err := d.detach(rig.Core, errAbsent); err != nil {
			t.Fatal(err)
		}
		send()
		settle, a := d.unsettle(), new(attachment)
		for queue := range 1 + round%3 {
			w := d.workerOf(queue)
			w.do(func() {
				socket, _ := ringbuf.NewLoopback(w.umem, ringbuf.Options{RingSize: 128})
				a.sockets = append(a.sockets, socket)
			})
		}
		d.share(rig.Core, a)
		d.ports[rig.Core].attached = a
		settle()
	}

	for deadline := time.Now().Add(2 * time.Minute); ; time.Sleep(time.Millisecond) {
		d.Wake()
		c := d.Status().Counters
		if c.Total(stats.TxPackets)+c.Dropped() == sent {
			if c[stats.DropPortDown.Counter()] == 0 || c[stats.TxPackets.Of(rig.Core)] == 0 {
				t.Errorf("packets did not meet the port both with and without sockets: %v", c)
			}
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
