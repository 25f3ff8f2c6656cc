package dataplane

import (
	"errors"
	"runtime"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"cairn/dataplane/internal/pipeline"
	"cairn/internal/fib"
	"cairn/internal/stats"
	"cairn/lpm"
	"cairn/ringbuf"
)

// worker is one pinned thread that polls its share of the queues.
type worker struct {
	cpu       int
	spin      bool
	umem      *ringbuf.UMEM
	pipeline  *pipeline.Pipeline
	tables    *lpm.Reader[fib.Tables]
	queues    []*queue
	exits     []exit           // by port
	handovers []*pipeline.Ring // frames that other workers cannot send themselves
	fromHost  *pipeline.Ring
	bell      *doorbell // wakes this worker
	service   *doorbell // wakes whoever drains the pipeline's rings
	frames    [pipeline.Batch]ringbuf.Desc
	waitFor   []unix.PollFd

	running bool // set before the keeper starts, and cleared after it ends
	errand  atomic.Pointer[func()]
	// unsettled says that sockets outside queues may hold frames.
	unsettled atomic.Bool

	meter      meter
	published  stats.Shared
	lostFrames atomic.Int64
	refused    atomic.Uint64 // by fromHost, and not yet in the counters
	stopping   atomic.Bool
}

type queue struct {
	port   int
	socket *ringbuf.Socket
	down   bool
}

// exit is how a worker sends on a port: by its own queue, or else by a ring
// to another worker.
type exit struct {
	queue *queue
	ring  *pipeline.Ring
	bell  *doorbell
}

// closedExit is that of a port which is not attached.
func closedExit() exit { return exit{queue: &queue{down: true}} }

const (
	// publishEvery is how many busy rounds may pass before counters are shown.
	publishEvery = 256
	// lingerTime is how long an idle worker polls on before it sleeps. Waking
	// it costs the sender's CPU microseconds, which a short gap is not worth.
	lingerTime = 50e3 // nanoseconds
)

func (w *worker) run(pinned chan<- error) {
	runtime.LockOSThread() // never unlocked: the thread ends with its affinity
	err := pin(0, []int{w.cpu})
	if pinned <- err; err != nil {
		return
	}
	defer w.tables.Leave()
	w.meter.started.Store(nanotime())
	defer w.meter.rest()
	for !w.stopping.Load() {
		busy := w.work()
		w.runErrand()
		w.publish()
		if !busy && (!w.spin || len(w.queues) == 0) {
			w.sleep()
		}
	}
}

// work polls until it is time to publish the counters, and reports whether
// packets are still coming. It reads the clock only between busy stretches.
func (w *worker) work() bool {
	began, packets := nanotime(), 0
	w.meter.beat(began)
	for range publishEvery {
		if n := w.poll(); n > 0 {
			packets += n
			continue
		}
		now := nanotime()
		w.meter.add(packets, now-began)
		for deadline := now + lingerTime; ; now = nanotime() {
			if packets = w.poll(); packets > 0 {
				break
			}
			if now > deadline {
				return false
			}
		}
		began = now
	}
	w.meter.add(packets, nanotime()-began)
	return true
}

func (w *worker) publish() {
	if w.refused.Load() != 0 {
		n := w.refused.Swap(0)
		w.pipeline.Counters[stats.Generated] += n
		w.pipeline.Counters[stats.DropHostFull.Counter()] += n
	}
	w.published.Publish(w.pipeline.Counters)
	w.meter.publish()
	if !w.unsettled.Load() {
		w.lostFrames.Store(int64(w.countLostFrames()))
	}
}

// countLostFrames holds between rounds, when no frame is in a batch.
func (w *worker) countLostFrames() int {
	lost := w.umem.Frames() - w.umem.Available() - int(w.pipeline.Counters[stats.Held])
	for _, q := range w.queues {
		lost -= q.socket.Held()
	}
	return lost
}

func (w *worker) status(ports int) stats.Worker {
	s := w.meter.read(nanotime())
	s.CPU, s.Counters, s.LostFrames = w.cpu, stats.NewSet(ports), int(w.lostFrames.Load())
	w.published.AddTo(s.Counters)
	return s
}

// poll makes one round of the worker's sources, and returns how many packets
// it found.
func (w *worker) poll() (packets int) {
	p := w.pipeline
	p.Use(w.tables.Enter())
	for _, q := range w.queues {
		if n := q.socket.Receive(w.frames[:]); n > 0 {
			p.Receive(q.port, w.frames[:n])
			w.transmit()
			packets += n
		}
	}
	for _, ring := range w.handovers {
		packets += ring.Drain(pipeline.Batch, p.TakeOver)
	}
	if w.fromHost != nil {
		packets += w.fromHost.Drain(pipeline.Batch, p.Originate)
	}
	if p.Holding() {
		p.Tick()
	}
	w.transmit()
	for _, q := range w.queues {
		q.down = q.socket.Flush() != nil
	}
	if w.service.isArmed() && p.HasMessages() {
		w.service.ring()
	}
	return packets
}

func (w *worker) transmit() {
	for port := range w.exits {
		frames := w.pipeline.Output(port)
		if len(frames) == 0 {
			continue
		}
		switch e := &w.exits[port]; {
		case e.queue == nil:
			w.pipeline.HandOver(port, e.ring)
			e.bell.ring()
		case e.queue.down:
			w.pipeline.Sent(port, 0, stats.DropPortDown)
		default:
			w.pipeline.Sent(port, e.queue.socket.Transmit(frames), stats.DropTxFull)
		}
	}
}

// sleep waits for a packet, the doorbell or the next thing that is due.
func (w *worker) sleep() {
	w.bell.arm()
	defer w.bell.disarm()
	// Whatever came before the bell was armed did not ring it.
	began := nanotime()
	if packets := w.poll(); packets > 0 || w.stopping.Load() || w.errand.Load() != nil {
		w.meter.add(packets, nanotime()-began)
		return
	}
	w.publish()
	timeout := -1 // milliseconds
	if w.pipeline.Holding() {
		timeout = pipeline.TickInterval / 1e6
	}
	w.waitFor = append(w.waitFor[:0], w.bell.pollFD())
	for _, q := range w.queues {
		w.waitFor = append(w.waitFor, unix.PollFd{Fd: int32(q.socket.FD()), Events: unix.POLLIN})
		if q.socket.Unsent() > 0 && !q.down {
			timeout = 1
		} else if q.down && timeout < 0 {
			timeout = pipeline.TickInterval / 1e6
		}
	}
	w.tables.Leave()
	w.meter.rest()
	_, _ = unix.Poll(w.waitFor, timeout) // an early return only costs a round
}

func (w *worker) stop() {
	w.stopping.Store(true)
	w.bell.ring()
}

func (w *worker) close() error {
	w.running = false
	err := w.bell.close()
	if w.tables != nil {
		w.tables.Close()
	}
	if w.umem != nil {
		err = errors.Join(err, w.umem.Close())
	}
	return err
}
