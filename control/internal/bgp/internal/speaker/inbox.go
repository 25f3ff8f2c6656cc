package speaker

import "sync"

// An inbox carries events out of GoBGP's loop, which it never holds up.
type inbox struct {
	wake chan struct{}

	mu     sync.Mutex
	events []any
}

func (b *inbox) put(event any) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.events = append(b.events, event); len(b.events) == 1 {
		signalOnce(b.wake)
	}
}

// swap returns all that has been put, and takes a cleared batch to fill next.
func (b *inbox) swap(spent []any) []any {
	b.mu.Lock()
	defer b.mu.Unlock()
	events := b.events
	b.events = spent[:0]
	return events
}

func signalOnce(wake chan<- struct{}) {
	select {
	case wake <- struct{}{}:
	default:
	}
}
