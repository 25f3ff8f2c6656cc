package speaker

import (
	"net/netip"
	"slices"
	"testing"

	"github.com/osrg/gobgp/v3/pkg/packet/bgp"

	"cairn/control/internal/bgp/internal/screen"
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
	} {
		f.Add(slices.Concat(path, extra), four)
		f.Add(slices.Concat(origin, asPath, extra), []byte(nil))
	}
	// Unscreened, these panic GoBGP: as it parses, passes the route on, and merges the paths.
	f.Add(slices.Concat(path, attribute(0xc0, 40, 6, 0, 0, 4, 5, 1, 1)), four)
	f.Add(slices.Concat(path, attribute(0xc0, 99, make([]byte, 4068-len(path))...)), []byte{0})
	f.Add(slices.Concat(attribute(0xc0, 17, 2, 1, 0, 0, 0, 1), origin, path[15:], asPath), four)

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
