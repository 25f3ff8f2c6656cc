package bgp

import (
	"context"
	"errors"
	"maps"
	"net/netip"
	"slices"
	"sync"

	"cairn/control/internal/bgp/internal/wire"
)

// announceBatch bounds a request, and so how long the set's lock is held.
const announceBatch = 512

// Announce offers a Client's prefix to every Relay, now and after each restart
// of the child. It never waits for the child.
func (s *Speaker) Announce(prefix netip.Prefix) { s.clients.set(prefix, true) }

// Withdraw undoes Announce, and does not wait either.
func (s *Speaker) Withdraw(prefix netip.Prefix) { s.clients.set(prefix, false) }

// A clientSet is what the child should announce, and where it may differ from
// that. However often a prefix changes, only its latest state is sent.
type clientSet struct {
	wake chan struct{}

	mu      sync.Mutex
	offered map[netip.Prefix]struct{}
	changed map[netip.Prefix]struct{}
}

func newClientSet() *clientSet {
	return &clientSet{wake: make(chan struct{}, 1), offered: map[netip.Prefix]struct{}{}, changed: map[netip.Prefix]struct{}{}}
}

func (s *clientSet) set(prefix netip.Prefix, offer bool) {
	prefix = prefix.Masked()
	s.mu.Lock()
	defer s.mu.Unlock()
	// The default routes are the speaker's own, and no Client's.
	if _, offered := s.offered[prefix]; offered == offer || prefix.Bits() <= 0 {
		return
	}
	if offer {
		s.offered[prefix] = struct{}{}
	} else {
		delete(s.offered, prefix)
	}
	s.changed[prefix] = struct{}{}
	signal(s.wake)
}

// keepInformed gives a new child the whole set, then each change while it lives.
func (s *clientSet) keepInformed(c *child) {
	s.mu.Lock()
	s.changed = maps.Clone(s.offered)
	s.mu.Unlock()
	for {
		for batch := range slices.Chunk(s.takeChanged(), announceBatch) {
			if _, err := c.call(context.Background(), wire.Request{Clients: s.stateOf(batch)}); err != nil {
				if !errors.Is(err, errChildGone) {
					c.kill(err) // its successor starts from the whole set
				}
				return
			}
		}
		select {
		case <-s.wake:
		case <-c.alive.Done():
			return
		}
	}
}

func (s *clientSet) takeChanged() []netip.Prefix {
	s.mu.Lock()
	changed := s.changed
	s.changed = map[netip.Prefix]struct{}{}
	s.mu.Unlock()
	return slices.Collect(maps.Keys(changed))
}

func (s *clientSet) stateOf(prefixes []netip.Prefix) []wire.Announcement {
	batch := make([]wire.Announcement, len(prefixes))
	s.mu.Lock()
	defer s.mu.Unlock()
	for i, prefix := range prefixes {
		_, offered := s.offered[prefix]
		batch[i] = wire.Announcement{Prefix: prefix, Withdraw: !offered}
	}
	return batch
}
