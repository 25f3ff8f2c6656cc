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
func (s *Speaker) Announce(prefix netip.Prefix) {
	s.clients.set(subject{prefix: prefix.Masked()}, wire.Claim{}, true)
}

// Withdraw undoes Announce, and does not wait either.
func (s *Speaker) Withdraw(prefix netip.Prefix) {
	s.clients.set(subject{prefix: prefix.Masked()}, wire.Claim{}, false)
}

// AnnounceIdentifier is Announce for a SIR address, which goes to every ILA
// neighbour with an address in the locator as its next hop.
func (s *Speaker) AnnounceIdentifier(addr netip.Addr, locator netip.Prefix, shared bool) {
	s.clients.set(subject{netip.PrefixFrom(addr, addr.BitLen()), wire.OfIdentifier}, wire.Claim{NextHop: locator.Addr().Next(), Shared: shared}, true)
}

// WithdrawIdentifier undoes AnnounceIdentifier.
func (s *Speaker) WithdrawIdentifier(addr netip.Addr) {
	s.clients.set(subject{netip.PrefixFrom(addr, addr.BitLen()), wire.OfIdentifier}, wire.Claim{}, false)
}

// A subject is a Client's prefix, a local identifier, or an APT mapping's carrier.
type subject struct {
	prefix netip.Prefix
	topic  wire.Topic
}

// A clientSet is what the child should announce, and where it may differ from
// that. However often a prefix changes, only its latest state is sent.
type clientSet struct {
	wake chan struct{}

	mu      sync.Mutex
	offered map[subject]wire.Claim
	changed map[subject]struct{}
}

func newClientSet() *clientSet {
	return &clientSet{wake: make(chan struct{}, 1), offered: map[subject]wire.Claim{}, changed: map[subject]struct{}{}}
}

func (s *clientSet) set(of subject, claim wire.Claim, offer bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	// The default routes are the speaker's own, and no Client's.
	if old, offered := s.offered[of]; offered == offer && old == claim || of.prefix.Bits() <= 0 {
		return
	}
	if offer {
		s.offered[of] = claim
	} else {
		delete(s.offered, of)
	}
	s.changed[of] = struct{}{}
	signal(s.wake)
}

// keepInformed gives a new child the whole set, then each change while it lives.
func (s *clientSet) keepInformed(c *child) {
	s.mu.Lock()
	clear(s.changed)
	for of := range s.offered {
		s.changed[of] = struct{}{}
	}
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

func (s *clientSet) takeChanged() []subject {
	s.mu.Lock()
	changed := s.changed
	s.changed = map[subject]struct{}{}
	s.mu.Unlock()
	return slices.Collect(maps.Keys(changed))
}

func (s *clientSet) stateOf(subjects []subject) []wire.Announcement {
	batch := make([]wire.Announcement, len(subjects))
	s.mu.Lock()
	defer s.mu.Unlock()
	for i, of := range subjects {
		claim, offered := s.offered[of]
		batch[i] = wire.Announcement{Prefix: of.prefix, Topic: of.topic, Withdraw: !offered, Claim: claim}
	}
	return batch
}
