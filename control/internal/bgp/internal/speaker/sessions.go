package speaker

import (
	"net/netip"
	"reflect"
	"slices"
	"sync"
	"time"

	"github.com/osrg/gobgp/v3/pkg/packet/bgp"

	"cairn/control/internal/bgp/internal/wire"
)

// families are all that a session may carry.
var families = [...]bgp.RouteFamily{bgp.RF_IPv4_UC, bgp.RF_IPv6_UC, bgp.RF_IPv4_VPN, bgp.RF_IPv6_VPN}

type familySet uint8

func familyBit(f bgp.RouteFamily) familySet { return 1 << slices.Index(families[:], f) }

// A session is what is known of a neighbour without asking GoBGP.
type session struct {
	wire.Neighbor
	standing
	local       localEnd
	guard       *guard // of its latest connection
	since       time.Time
	ended       familySet // End-of-RIB received
	restartEnds time.Time
	restarts    int    // in a row, with no End-of-RIB
	peak        uint64 // of received, since memory was last freed

	restartCause reflect.Value // see peer.cause
	endingAgain  bool          // see peer.endAgain

	lastError string
	explained bool // by us; GoBGP sees only a connection that closed
	heldUntil time.Time
}

// A standing is GoBGP's view of a session, as of its last turn or change of state.
type standing struct {
	state      string
	up         bool
	restarting bool // its routes are kept from an earlier connection
	received   uint64

	// While it is up:
	families familySet
	helping  bool // promises End-of-RIB without waiting for ours
}

func (s *session) held() bool { return time.Now().Before(s.heldUntil) }

// hold says why the session is down, and keeps it so for a time.
func (s *session) hold(reason string, d time.Duration) {
	s.lastError, s.explained, s.heldUntil = reason, true, time.Now().Add(d)
}

// sessions is shared with GoBGP's callbacks, so its lock is never held across a
// call into GoBGP.
type sessions struct {
	changed chan struct{} // one has come up or gone down

	mu     sync.Mutex
	byAddr map[netip.Addr]*session
	synced bool
}

func newSessions() *sessions {
	return &sessions{byAddr: map[netip.Addr]*session{}, changed: make(chan struct{}, 1)}
}

// report keeps the parent told of which sessions are up.
func (t *sessions) report(parent *parent) {
	for range t.changed {
		t.mu.Lock()
		up := &wire.Up{Complete: t.synced}
		for _, s := range t.byAddr {
			if s.up || s.restarting {
				up.Neighbors = append(up.Neighbors, s.Address)
			}
		}
		t.mu.Unlock()
		parent.send(wire.Message{Up: up})
	}
}

func (t *sessions) markSynced() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.synced = true
	signalOnce(t.changed)
}

func (t *sessions) add(n wire.Neighbor, local localEnd) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.byAddr[n.Address] = &session{Neighbor: n, local: local, standing: standing{state: "idle"}, since: time.Now()}
}

func (t *sessions) remove(addr netip.Addr) {
	t.mu.Lock()
	defer t.mu.Unlock()
	delete(t.byAddr, addr)
	signalOnce(t.changed)
}

// update calls f with the neighbour's session, if it has one.
func (t *sessions) update(addr netip.Addr, f func(*session)) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if s := t.byAddr[addr]; s != nil {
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
		owing := s.families&^s.ended != 0
		mayAnnounce = mayAnnounce && s.up && (!owing || !s.helping)
		synced = synced && s.up && !owing
	}
	return mayAnnounce, synced
}

// parseAddr gives the zero address for GoBGP's many ways of saying none.
func parseAddr(text string) netip.Addr {
	addr, _ := netip.ParseAddr(text)
	return addr
}
