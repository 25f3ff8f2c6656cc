package speaker

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/osrg/gobgp/v3/pkg/packet/bgp"

	"cairn/control/internal/bgp/internal/screen"
	"cairn/control/internal/bgp/internal/wire"
	"cairn/internal/config"
	"cairn/internal/lab/labtest"
)

var (
	path           = labtest.BGPPath(otherASN, address(1))
	origin, asPath = path[:5], path[5:15]
)

// FuzzUpdate gives what passes the screen to the real GoBGP, from each kind of
// neighbour. It goes through the tables, on to a Relay, and into the feed.
func FuzzUpdate(f *testing.F) {
	attribute := labtest.BGPAttribute
	four := labtest.BGPPrefixes(netip.MustParsePrefix("198.51.100.0/24"), netip.MustParsePrefix("203.0.113.16/28"))
	reach := func(safi byte, nextHop []byte, prefixes ...[]byte) []byte {
		return attribute(0x80, 14, slices.Concat([]byte{0, 2, safi, byte(len(nextHop))}, nextHop, []byte{0}, slices.Concat(prefixes...))...)
	}
	locator := netip.MustParseAddr("2001:db8:a::1").AsSlice()
	identifier, carrier := labtest.BGPPrefixes(netip.MustParsePrefix("2001:db8:5::1/128")), labtest.BGPPrefixes(netip.MustParsePrefix("100::1/128"))
	for _, extra := range [][]byte{
		nil,
		slices.Concat(reach(1, locator, []byte{0, 0, 0, 1}, identifier), attribute(0x80, 9, 192, 0, 2, 9), attribute(0xc0, 32, 255, 255, 255, 254, 0, 0, 0, 1, 0, 0, 0, 1)),
		slices.Concat(reach(1, locator, carrier), attribute(0xc0, 255, make([]byte, maxAttribute+1)...)),
		reach(128, append(make([]byte, 8), locator...), []byte{104, 0, 0, 1, 0, 0, 0, 0, 0, 0, 0, 1, 0x20, 1}),
		slices.Concat(attribute(0x80, 4, 0, 0, 0, 1), attribute(0x40, 5, 0, 0, 0, 1), attribute(0x40, 6), attribute(0xc0, 7, 0, 1, 192, 0, 2, 1)),
		slices.Concat(attribute(0xc0, 8, 255, 255, 0, 6), attribute(0x80, 10, 192, 0, 2, 1), attribute(0xc0, 17, 1, 1, 0, 0, 0, 1)),
		attribute(0xc0, 8, 1),
		// Unscreened, the first panics GoBGP as it is parsed, and the second as it is passed on.
		attribute(0xc0, 40, 5, 0, 0),
		attribute(0xc0, 99, make([]byte, 4073-len(path)-4-len(four))...),
	} {
		f.Add(slices.Concat(path, extra), four)
		f.Add(slices.Concat(origin, asPath, extra), []byte(nil))
	}
	f.Add(slices.Concat(attribute(0xc0, 17, 2, 1, 0, 0, 0, 1), origin, path[15:], asPath), four) // AS4_PATH first, AS_PATH last

	kinds := []config.NeighborKind{config.KindTransit, config.KindRelay, config.KindServer, config.KindILA, config.KindMapper, config.KindEAF}
	r := newRig(f, kinds...)
	f.Fuzz(func(t *testing.T, attributes, announced []byte) {
		if len(attributes)+len(announced) > bgp.BGP_MAX_MESSAGE_LENGTH-screen.HeaderSize-4 {
			return
		}
		message := labtest.BGPRoutes(nil, attributes, announced)
		for i, kind := range kinds {
			session, _ := r.sessions.get(address(i + 1))
			if !passes(session.guard.peer.negotiated(), message) {
				continue
			}
			r.send(i, message)
			if status := r.status()[i]; status.State != "established" || status.LastError != "" {
				t.Fatalf("the session of kind %s: %+v", kind, status)
			}
		}
	})
}

func passes(families screen.Families, update []byte) bool {
	s := screen.Screen{Families: families}
	for _, message := range [][]byte{labtest.BGPGreeting(otherASN, ownAddr), keepalive, update} {
		if _, refusal := s.Pass(message); refusal != nil {
			return false
		}
	}
	return true
}

const perUpdate = 190

// nthUpdate announces or withdraws the nth run of identifiers, with a path ID.
func nthUpdate(n int, withdraw bool) []byte {
	var list []byte
	for i := perUpdate * n; i < perUpdate*(n+1); i++ {
		list = append(list, 0, 0, 0, 1, 128, 0x20, 1, 0xd, 0xb8, 0, 5, 0, 0, 0, 0, 0, 0, 0, byte(i>>16), byte(i>>8), byte(i))
	}
	if withdraw {
		return labtest.BGPRoutes(nil, labtest.BGPAttribute(0x80, 15, append([]byte{0, 2, 1}, list...)...), nil)
	}
	reach := slices.Concat([]byte{0, 2, 1, 16}, netip.MustParseAddr("2001:db8:a::1").AsSlice(), []byte{0}, list)
	return labtest.BGPRoutes(nil, slices.Concat(origin, asPath, labtest.BGPAttribute(0x80, 14, reach...)), nil)
}

func TestMappingsThatComeAndGoLeaveNothing(t *testing.T) {
	r := newRig(t, config.KindILA)
	const updates = 40
	for n := range updates {
		r.send(0, nthUpdate(n, false))
		if got := r.status()[0]; got.Received != perUpdate || got.Accepted != perUpdate {
			t.Fatalf("after update %d: %+v", n, got)
		}
		r.send(0, slices.Concat(nthUpdate(n, true), nthUpdate(updates+n, true))) // the second were never announced
	}
	r.loop.step()
	r.loop.run(func() {
		p := r.internals.peer(address(1).String())
		for _, table := range append(r.internals.globalTables(), r.internals.tables(p.learned().Field(r.internals.ofNeighbor))...) {
			if n := table.entries(); n > 2*worthSweeping {
				t.Errorf("one of GoBGP's tables has %d entries", n)
			}
		}
	})
}

func TestStuckLoop(t *testing.T) {
	r := newRig(t, config.KindILA)
	ticks := make(chan time.Time)
	defer close(ticks)
	go r.beat(ticks)
	beats := func(stalled bool) {
		t.Helper()
		labtest.Eventually(t, "a heartbeat that tells of the loop", func() bool {
			ticks <- time.Time{}
			return <-r.beats == wire.Beat{Stalled: stalled}
		})
	}
	beats(false)
	stuck, release := make(chan struct{}), make(chan struct{})
	go r.loop.run(func() { close(stuck); <-release })
	<-stuck
	beats(true)

	// Meanwhile one turn is queued, and the hold timer is kept from running out.
	const updates = 3 * turnSize / bgp.BGP_MAX_MESSAGE_LENGTH
	var flood []byte
	for n := range updates {
		flood = append(flood, nthUpdate(n, false)...)
	}
	go r.send(0, flood)
	session, _ := r.sessions.get(address(1))
	peer := session.guard.peer
	labtest.Eventually(t, "keepalives that nobody sent", func() bool {
		peer.lock.RLock()
		defer peer.lock.RUnlock()
		return peer.config.State.Messages.Received.Keepalive >= 2
	})
	if n := peer.incoming.Len(); n == 0 || n > updates/3 {
		t.Errorf("%d of %d updates are in GoBGP's queue", n, updates)
	}
	close(release)
	beats(false)
	labtest.Eventually(t, "every route", func() bool { return r.status()[0].Accepted == updates*perUpdate })
}
