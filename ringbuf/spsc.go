package ringbuf

import (
	"math/bits"
	"sync/atomic"
)

// cacheLine covers the pair of 64-byte lines that processors fetch together.
const cacheLine = 128

// SPSC is a bounded, lock-free queue from one goroutine to one other. Values
// are written and read in place, so large ones are never copied.
type SPSC[T any] struct {
	slots []T // a power of two
	size  uint64
	_     [cacheLine]byte

	tail     atomic.Uint64 // written by the producer
	headSeen uint64        // the producer's last sight of head
	_        [cacheLine]byte

	head     atomic.Uint64 // written by the consumer
	tailSeen uint64        // the consumer's last sight of tail
	_        [cacheLine]byte
}

// NewSPSC returns a queue that holds size values. It panics if size is not positive.
func NewSPSC[T any](size int) *SPSC[T] {
	if size < 1 {
		panic("ringbuf: SPSC size must be positive")
	}
	return &SPSC[T]{slots: make([]T, 1<<bits.Len(uint(size-1))), size: uint64(size)}
}

// Reserve returns the slot for the producer to write next, or nil if the queue
// is full. The slot still holds whatever was last written there.
func (q *SPSC[T]) Reserve() *T {
	tail := q.tail.Load()
	if tail-q.headSeen == q.size {
		if q.headSeen = q.head.Load(); tail-q.headSeen == q.size {
			return nil
		}
	}
	return &q.slots[tail&uint64(len(q.slots)-1)]
}

// Commit hands the consumer the slot that Reserve returned.
func (q *SPSC[T]) Commit() { q.tail.Add(1) }

// Peek returns the oldest value to the consumer, or nil if the queue is empty.
func (q *SPSC[T]) Peek() *T {
	head := q.head.Load()
	if head == q.tailSeen {
		if q.tailSeen = q.tail.Load(); head == q.tailSeen {
			return nil
		}
	}
	return &q.slots[head&uint64(len(q.slots)-1)]
}

// Release hands the producer the slot that Peek returned.
func (q *SPSC[T]) Release() { q.head.Add(1) }

// Len returns the number of values committed and not released. Any goroutine
// may call it.
func (q *SPSC[T]) Len() int {
	head := q.head.Load() // first, so that it cannot pass tail
	return int(min(q.tail.Load()-head, q.size))
}
