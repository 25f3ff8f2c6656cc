package speaker

import (
	"net/netip"
	"sync"
	"time"

	api "github.com/osrg/gobgp/v3/api"

	"cairn/control/internal/bgp/internal/wire"
)

// familySet has a bit for each family that a session may carry.
type familySet uint8

func familyBit(f *api.Family) familySet {
	for i, known := range []*api.Family{ipv4, ipv6, vpn4, vpn6} {
		if f.GetAfi() == known.Afi && f.GetSafi() == known.Safi {
			return 1 << i
		}
	}
	return 0
}

// A session is what GoBGP does not remember about a neighbour.
type session struct {
	wire.Neighbor
	local     localEnd
	state     string
	up        bool
	since     time.Time
	lastError string
	heldUntil time.Time // set while shut down for sending too many prefixes

	families familySet // negotiated; empty until known
	ended    familySet // End-of-RIB received
	helping  bool      // promises End-of-RIB without waiting for ours
}

// sessions is shared with GoBGP's callbacks, so its lock is never held across a
// call into GoBGP.
type sessions struct {
	changed chan struct{} // one has come up or gone down

	mu     sync.Mutex
	byAddr map[netip.Addr]*session // without zones, as GoBGP's events have them
}

func newSessions() *sessions {
	return &sessions{byAddr: map[netip.Addr]*session{}, changed: make(chan struct{}, 1)}
}

// report keeps the parent told of which sessions are up.
func (t *sessions) report(parent *parent) {
	for range t.changed {
		up := new(wire.Up)
		t.mu.Lock()
		for _, s := range t.byAddr {
			if s.up {
				up.Neighbors = append(up.Neighbors, s.Address)
			}
		}
		t.mu.Unlock()
		parent.send(wire.Message{Up: up})
	}
}

func (t *sessions) add(n wire.Neighbor, local localEnd) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.byAddr[n.Address.WithZone("")] = &session{Neighbor: n, local: local, state: "idle", since: time.Now()}
}

func (t *sessions) remove(addr netip.Addr) {
	t.mu.Lock()
	defer t.mu.Unlock()
	delete(t.byAddr, addr.WithZone(""))
	signalOnce(t.changed)
}

// update calls f with the neighbour's session, if it has one.
func (t *sessions) update(addr netip.Addr, f func(*session)) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if s := t.byAddr[addr.WithZone("")]; s != nil {
		f(s)
	}
}

func (t *sessions) get(addr netip.Addr) (snapshot session, ok bool) {
	t.update(addr, func(s *session) { snapshot, ok = *s, true })
	return snapshot, ok
}

// progress reports whether every neighbour that a restart waits for has sent
// all its routes, and whether every neighbour has.
func (t *sessions) progress() (mayAnnounce, synced bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	mayAnnounce, synced = true, true
	for _, s := range t.byAddr {
		known, owing := s.families != 0, s.families&^s.ended != 0
		mayAnnounce = mayAnnounce && known && (!owing || !s.helping)
		synced = synced && known && !owing
	}
	return mayAnnounce, synced
}

// parseAddr gives the zero address for GoBGP's many ways of saying none.
func parseAddr(text string) netip.Addr {
	addr, _ := netip.ParseAddr(text)
	return addr
}
