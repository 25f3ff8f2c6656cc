package dataplane

import (
	"testing"
	"time"

	"cairn/internal/lab/labtest"
)

func TestMeterCountsOnlyBusyStretches(t *testing.T) {
	var m meter
	m.started.Store(100)
	m.add(64, 1000)
	m.add(0, 5000)
	m.add(1, 200)
	m.publish()
	if s := m.read(10_100); s.Packets != 65 || s.Busy != 1200 || s.Running != 10_000 {
		t.Errorf("got %+v", s)
	}
}

func TestOnlyAnAwakeWorkerIsStuck(t *testing.T) {
	_, d, _ := openRig(t, []int{0})
	w := d.workers[0]
	stuckIn := func(wait time.Duration) bool { return w.meter.read(nanotime() + int64(wait)).Stuck }
	if stuckIn(time.Hour) {
		t.Error("stuck before it has started")
	}
	w.work()
	beat := w.meter.lastBeat.Load()
	if w.meter.read(beat+int64(stuckAfter)-1).Stuck || !stuckIn(stuckAfter) {
		t.Errorf("an awake worker must be stuck after %s, and no sooner", stuckAfter)
	}
	d.running.Go(w.sleep)
	labtest.Eventually(t, "the worker to sleep", func() bool { return !stuckIn(time.Hour) })
}
