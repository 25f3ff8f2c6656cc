package kernel

import (
	"sync"
	"sync/atomic"
)

// A searchQueue has a line for each port that causes requests, and serves the
// lines in turn, so that a flood delays and loses only its own port's.
type searchQueue struct {
	ready     chan struct{} // each receipt allows one take
	maxInLine int
	dropped   atomic.Uint64

	mu     sync.Mutex
	lines  map[uint8][]neighborKey
	turns  []uint8 // the ports whose lines are not empty
	queued map[neighborKey]bool
}

func newSearchQueue(maxInLine int) *searchQueue {
	return &searchQueue{
		ready: make(chan struct{}, 1), maxInLine: maxInLine,
		lines: map[uint8][]neighborKey{}, queued: map[neighborKey]bool{},
	}
}

func (q *searchQueue) add(port uint8, key neighborKey) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.queued[key] || !key.addr.IsValid() {
		return
	}
	line := q.lines[port]
	if len(line) == q.maxInLine {
		q.dropped.Add(1)
		return
	}
	if len(q.turns) == 0 {
		q.ready <- struct{}{}
	}
	if len(line) == 0 {
		q.turns = append(q.turns, port)
	}
	q.lines[port], q.queued[key] = append(line, key), true
}

func (q *searchQueue) take() neighborKey {
	q.mu.Lock()
	defer q.mu.Unlock()
	port := q.turns[0]
	line := q.lines[port]
	q.turns, q.lines[port] = q.turns[1:], line[1:]
	delete(q.queued, line[0])
	if len(line) > 1 {
		q.turns = append(q.turns, port)
	}
	if len(q.turns) > 0 {
		q.ready <- struct{}{}
	}
	return line[0]
}
