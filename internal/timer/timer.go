// Package timer orders the deadlines of a single-goroutine state machine. It
// reads no clock: the owner says what time it is.
package timer

import (
	"container/heap"
	"time"
)

// Timer is one deadline, meant to be embedded in what it times. It must not be
// copied while it is set.
type Timer struct {
	// Fire is called when the time has come. It may set or stop any timer.
	Fire  func()
	at    time.Duration // since the queue's epoch
	place int           // in the heap, from one; zero if not set
}

// IsSet reports whether the timer is waiting to fire.
func (t *Timer) IsSet() bool { return t.place != 0 }

// Queue holds timers. Setting, stopping and firing one cost O(log n). The zero
// Queue is ready to use.
type Queue struct {
	epoch  time.Time
	timers byDeadline
}

// Set makes a timer fire at the given time, and at no other.
func (q *Queue) Set(t *Timer, at time.Time) {
	if len(q.timers) == 0 {
		q.epoch = at
	}
	if t.at = at.Sub(q.epoch); t.IsSet() {
		heap.Fix(&q.timers, t.place-1)
	} else {
		heap.Push(&q.timers, t)
	}
}

// Stop cancels a timer, if it is set.
func (q *Queue) Stop(t *Timer) {
	if t.IsSet() {
		heap.Remove(&q.timers, t.place-1)
	}
}

// When returns a timer's deadline, or the zero time if it is not set.
func (q *Queue) When(t *Timer) time.Time {
	if !t.IsSet() {
		return time.Time{}
	}
	return q.epoch.Add(t.at)
}

// Run fires up to limit timers that are due, earliest first. It returns the next
// deadline, which has passed if the limit was reached, or else the zero time.
func (q *Queue) Run(now time.Time, limit int) time.Time {
	for ; len(q.timers) > 0; limit-- {
		t := q.timers[0]
		if at := q.When(t); limit <= 0 || at.After(now) {
			return at
		}
		q.Stop(t)
		t.Fire()
	}
	return time.Time{}
}

type byDeadline []*Timer

func (h *byDeadline) Len() int           { return len(*h) }
func (h *byDeadline) Less(i, j int) bool { return (*h)[i].at < (*h)[j].at }

func (h *byDeadline) Swap(i, j int) {
	s := *h
	s[i], s[j] = s[j], s[i]
	s[i].place, s[j].place = i+1, j+1
}

func (h *byDeadline) Push(x any) {
	t, _ := x.(*Timer)
	*h = append(*h, t)
	t.place = len(*h)
}

func (h *byDeadline) Pop() any {
	s := *h
	t := s[len(s)-1]
	s[len(s)-1], t.place = nil, 0
	*h = s[:len(s)-1]
	return t
}
