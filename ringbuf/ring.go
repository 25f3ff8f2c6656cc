package ringbuf

import (
	"sync/atomic"

	"golang.org/x/sys/unix"
)

// ring is one side's view of a single-producer, single-consumer ring in shared
// memory. Indices run freely and wrap at 2^32; the size is a power of two.
//
// A socket never has more than one ring's worth of frames out in either
// direction. So no ring can overflow, and a producer need not read the
// consumer's index to find room: a frame that came back has vacated its slot.
type ring[T any] struct {
	slots    []T     // written by the producer before it publishes
	producer *uint32 // written by the producer
	consumer *uint32 // written by the consumer
	flags    *uint32 // written by the kernel

	next  uint32 // this side's own index
	limit uint32 // a consumer's last sight of the producer's index
}

// newRing lays a ring over mem, which holds at least ringBytes.
func newRing[T any](mem []byte, at unix.XDPRingOffset, size int) ring[T] {
	return ring[T]{
		slots:    view[T](mem, at.Desc, size),
		producer: &view[uint32](mem, at.Producer, 1)[0],
		consumer: &view[uint32](mem, at.Consumer, 1)[0],
		flags:    &view[uint32](mem, at.Flags, 1)[0],
	}
}

func ringBytes[T any](at unix.XDPRingOffset, size int) int {
	return int(at.Desc) + size*sizeOf[T]()
}

// ready returns how many slots, up to want, a consumer may read. It touches
// the producer's cache line only if what it saw last is not enough.
func (r *ring[T]) ready(want int) int {
	if int(r.limit-r.next) < want {
		r.limit = atomic.LoadUint32(r.producer)
	}
	return min(want, int(r.limit-r.next))
}

// advance steps over the next n slots and returns them. It stops short at the
// end of the ring's memory, so that callers loop over a plain slice.
func (r *ring[T]) advance(n int) []T {
	run := r.slots[int(r.next)&(len(r.slots)-1):]
	run = run[:min(n, len(run))]
	r.next += uint32(len(run))
	return run
}

// publish hands the consumer the slots written so far.
func (r *ring[T]) publish() { storeRelease(r.producer, r.next) }

// release hands the producer the slots read so far.
func (r *ring[T]) release() { storeRelease(r.consumer, r.next) }

// needsWakeup reports whether the kernel ignores the ring until a system call.
func (r *ring[T]) needsWakeup() bool {
	return atomic.LoadUint32(r.flags)&unix.XDP_RING_NEED_WAKEUP != 0
}
