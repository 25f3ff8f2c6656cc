package bgp

import (
	"net/netip"
	"slices"
	"sync"
)

// SessionsChanged has a value whenever Established may answer differently than
// it did before the last value was taken. It is for one receiver.
func (s *Speaker) SessionsChanged() <-chan struct{} { return s.up.changed }

// Established reports whether the session with a neighbour is up. It does not
// ask the child.
func (s *Speaker) Established(neighbor netip.Addr) bool {
	s.up.mu.Lock()
	defer s.up.mu.Unlock()
	return slices.Contains(s.up.neighbors, neighbor)
}

// An upSet is the child's latest word on its sessions, and empty while it is down.
type upSet struct {
	changed chan struct{}

	mu        sync.Mutex
	neighbors []netip.Addr
}

func newUpSet() *upSet { return &upSet{changed: make(chan struct{}, 1)} }

func (u *upSet) replace(neighbors []netip.Addr) {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.neighbors = neighbors
	signal(u.changed)
}

func signal(wake chan<- struct{}) {
	select {
	case wake <- struct{}{}:
	default:
	}
}
