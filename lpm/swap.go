package lpm

import (
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/cpu"
	"golang.org/x/sys/unix"
)

// Swap passes successive values, typically a struct of views, from one writer
// to many readers. Readers never wait; the writer waits for them to move on.
type Swap[T any] struct {
	_       cpu.CacheLinePad
	current atomic.Pointer[T]
	_       cpu.CacheLinePad

	mu      sync.Mutex
	readers []*Reader[T] // replaced, never changed, so Publish can wait unlocked
}

// NewSwap returns a Swap that holds initial.
func NewSwap[T any](initial *T) *Swap[T] {
	s := new(Swap[T])
	s.current.Store(initial)
	return s
}

// Load returns the current value without protecting it. It is for the writer.
func (s *Swap[T]) Load() *T { return s.current.Load() }

// Publish makes next the current value, and returns when no reader can still be
// using an older one. Only one goroutine may publish at a time.
func (s *Swap[T]) Publish(next *T) {
	s.current.Store(next)
	s.mu.Lock()
	readers := s.readers
	s.mu.Unlock()
	for _, r := range readers {
		r.await(next)
	}
}

// Reader registers a reader, which holds nothing until it calls Enter.
func (s *Swap[T]) Reader() *Reader[T] {
	r := &Reader[T]{swap: s}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.readers = append(slices.Clip(s.readers), r)
	return r
}

// Reader is one goroutine's access to a [Swap].
type Reader[T any] struct {
	_    cpu.CacheLinePad
	swap *Swap[T]
	held atomic.Pointer[T]
	_    cpu.CacheLinePad
}

// Enter returns the current value, which stays valid until the reader's next
// Enter, Leave or Close. Call it once a batch: while the value is unchanged it
// costs two loads.
func (r *Reader[T]) Enter() *T {
	for {
		// A value is safe once it is seen to be current after being announced:
		// any later Publish finds the announcement.
		current := r.swap.current.Load()
		if current == r.held.Load() {
			return current
		}
		r.held.Store(current)
	}
}

// Leave gives up the value. Call it before blocking, or Publish blocks too.
func (r *Reader[T]) Leave() { r.held.Store(nil) }

// Close gives up the value and unregisters the reader, which must not be used
// again.
func (r *Reader[T]) Close() {
	r.Leave()
	s := r.swap
	s.mu.Lock()
	defer s.mu.Unlock()
	s.readers = slices.DeleteFunc(slices.Clone(s.readers), func(other *Reader[T]) bool { return other == r })
}

// await polls, so that readers never have to make a system call to wake the
// writer. It spins for about as long as a batch takes, then sleeps: in the
// kernel, since Go's timers round short sleeps up to a millisecond.
func (r *Reader[T]) await(next *T) {
	const spins = 4096
	pause := 10 * time.Microsecond
	for i := 0; ; i++ {
		if held := r.held.Load(); held == nil || held == next {
			return
		}
		switch {
		case i < spins:
		case pause < time.Millisecond:
			ts := unix.NsecToTimespec(int64(pause))
			_ = unix.Nanosleep(&ts, nil) // an interrupted sleep is only a shorter one
			pause *= 2
		default:
			time.Sleep(time.Millisecond)
		}
	}
}
