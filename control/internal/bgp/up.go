package bgp

import (
	"net/netip"
	"slices"
	"sync"

	"cairn/control/internal/bgp/internal/wire"
)

// SessionsChanged has a value whenever Established may answer differently than
// it did before the last value was taken. It is for one receiver.
func (s *Speaker) SessionsChanged() <-chan struct{} { return s.up.changed }

// Established reports whether a neighbour has this node's routes: their session
// is up, or one end is restarting gracefully. It does not ask the child.
func (s *Speaker) Established(neighbor netip.Addr) bool {
	s.up.mu.Lock()
	defer s.up.mu.Unlock()
	return slices.Contains(s.up.neighbors, neighbor) || slices.Contains(s.up.awaited, neighbor)
}

// An upSet is the latest word on the sessions.
type upSet struct {
	changed chan struct{}

	mu        sync.Mutex
	neighbors []netip.Addr
	awaited   []netip.Addr // up under an earlier child, and yet to connect to this one
}

func newUpSet() *upSet { return &upSet{changed: make(chan struct{}, 1)} }

func (u *upSet) replace(up wire.Up) {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.neighbors = up.Neighbors
	u.awaited = slices.DeleteFunc(u.awaited, func(n netip.Addr) bool { return up.Complete || slices.Contains(up.Neighbors, n) })
	signal(u.changed)
}

func (u *upSet) childEnded() {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.neighbors, u.awaited = nil, append(u.awaited, u.neighbors...)
}

func signal(wake chan<- struct{}) {
	select {
	case wake <- struct{}{}:
	default:
	}
}
