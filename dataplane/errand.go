package dataplane

// do runs errand on the worker's goroutine between two rounds, and waits for it.
// That is how a worker's queues and frames change hands with no lock on its path.
// One goroutine at a time may call it, and errand must take only microseconds.
func (w *worker) do(errand func()) {
	if !w.running {
		errand()
		return
	}
	done := make(chan struct{})
	w.errand.Store(new(func() { errand(); close(done) }))
	w.summon()
	<-done
}

func (w *worker) runErrand() {
	if errand := w.errand.Load(); errand != nil {
		w.errand.Store(nil)
		(*errand)()
	}
}

// summon wakes the worker, which counts as stuck if it does not come. Asleep, one
// that gets no CPU time looks like one that has no packets.
func (w *worker) summon() {
	w.meter.expect(nanotime())
	w.bell.ring()
}
