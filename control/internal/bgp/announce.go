package bgp

import (
	"context"
	"errors"
	"maps"
	"net/netip"
	"slices"
	"sync"

	"cairn/control/internal/bgp/internal/wire"
	"cairn/internal/netaddr"
)

// announceBatch bounds a request, and so how long the set's lock is held.
const announceBatch = 512

// Announce offers a Client's prefix to every Relay, now and after each restart
// of the child. It never waits for the child.
func (s *Speaker) Announce(prefix netip.Prefix) {
	s.offers.set(subject{prefix: prefix.Masked()}, wire.Claim{}, true)
}

// Withdraw undoes Announce, and does not wait either.
func (s *Speaker) Withdraw(prefix netip.Prefix) {
	s.offers.set(subject{prefix: prefix.Masked()}, wire.Claim{}, false)
}

// AnnounceIdentifier is Announce for a SIR address, which goes to every ILA
// neighbour with an address in the locator as its next hop.
func (s *Speaker) AnnounceIdentifier(addr netip.Addr, locator netip.Prefix, shared bool) {
	s.offers.set(subject{netaddr.Host(addr), wire.OfIdentifier}, wire.Claim{NextHop: locator.Addr().Next(), Shared: shared}, true)
}

// WithdrawIdentifier undoes AnnounceIdentifier.
func (s *Speaker) WithdrawIdentifier(addr netip.Addr) {
	s.offers.set(subject{netaddr.Host(addr), wire.OfIdentifier}, wire.Claim{}, false)
}

// A subject is a Client's prefix, a local identifier, or an APT mapping's carrier.
type subject struct {
	prefix netip.Prefix
	topic  wire.Topic
}

// An offerSet is what the child should announce, and where it may differ from
// that. However often a prefix changes, only its latest state is sent.
type offerSet struct {
	wake chan struct{}

	mu      sync.Mutex
	offered map[subject]wire.Claim
	changed map[subject]struct{}
}

func newOfferSet() *offerSet {
	return &offerSet{wake: make(chan struct{}, 1), offered: map[subject]wire.Claim{}, changed: map[subject]struct{}{}}
}

func (s *offerSet) set(of subject, claim wire.Claim, offer bool) {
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

// all returns the whole set, for a new child.
func (s *offerSet) all() []wire.Announcement {
	s.mu.Lock()
	clear(s.changed)
	subjects := slices.Collect(maps.Keys(s.offered))
	s.mu.Unlock()
	var all []wire.Announcement
	for batch := range slices.Chunk(subjects, announceBatch) {
		all = append(all, s.stateOf(batch)...)
	}
	return all
}

// keepInformed gives a child each change since all, while it lives.
func (s *offerSet) keepInformed(c *child) {
	for {
		for batch := range slices.Chunk(s.takeChanged(), announceBatch) {
			if _, err := c.call(context.Background(), wire.Request{Announcements: s.stateOf(batch)}); err != nil {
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

func (s *offerSet) takeChanged() []subject {
	s.mu.Lock()
	changed := s.changed
	s.changed = map[subject]struct{}{}
	s.mu.Unlock()
	return slices.Collect(maps.Keys(changed))
}

func (s *offerSet) stateOf(subjects []subject) []wire.Announcement {
	batch := make([]wire.Announcement, len(subjects))
	s.mu.Lock()
	defer s.mu.Unlock()
	for i, of := range subjects {
		claim, offered := s.offered[of]
		batch[i] = wire.Announcement{Prefix: of.prefix, Topic: of.topic, Withdraw: !offered, Claim: claim}
	}
	return batch
}
