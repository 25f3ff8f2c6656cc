package screen

import (
	"bytes"
	"fmt"
	"net/netip"
	"slices"
	"testing"

	"github.com/osrg/gobgp/v3/pkg/packet/bgp"

	"cairn/internal/lab/labtest"
)

var (
	attribute, routes = labtest.BGPAttribute, labtest.BGPRoutes

	hop      = netip.MustParseAddr("192.0.2.2")
	greeting = labtest.BGPGreeting(64501, hop)
	alive    = labtest.BGPMessage(labtest.BGPKeepalive)
	path     = labtest.BGPPath(64501, hop)
	four     = labtest.BGPPrefixes(netip.MustParsePrefix("198.51.100.0/24"))
	six      = labtest.BGPPrefixes(netip.MustParsePrefix("2001:db8::/32"))
	reach    = attribute(0x80, 14, slices.Concat([]byte{0, 2, 1, 16}, netip.MustParseAddr("2001:db8::2").AsSlice(), []byte{0}, six)...)
	unreach  = attribute(0x80, 15, slices.Concat([]byte{0, 2, 1}, six)...)
	families = Families{bgp.RF_IPv4_UC: 0, bgp.RF_IPv6_UC: 0, bgp.RF_IPv4_VPN: bgp.BGP_ADD_PATH_RECEIVE}
)

func route(attributes ...[]byte) []byte { return routes(nil, slices.Concat(attributes...), four) }

func changed(message []byte, at int, to ...byte) []byte {
	message = slices.Clone(message)
	copy(message[at:], to)
	return message
}

// A trial is a message, what comes before it, and what is to become of it.
type trial struct {
	name            string
	before, message []byte
	refusal         string // code/subcode
	want            []byte
}

func trials() []trial {
	up := slices.Concat(greeting, alive)
	vpn := func(prefix ...byte) []byte {
		return routes(nil, attribute(0x80, 15, append([]byte{0, 1, 128, 0, 0, 0, 7}, prefix...)...), nil)
	}
	oneLabel, as4Path := vpn(88, 0, 0, 1, 0, 0, 0, 0, 0, 0, 0, 1), attribute(0xc0, 17, 2, 1, 0, 0, 0, 1)
	endOfSix := routes(nil, attribute(0x80, 15, 0, 2, 1), nil)
	return []trial{
		{"no marker", nil, changed(alive, 3, 0), "1/1", nil},
		{"too short", nil, changed(alive, 16, 0, 18), "1/2", nil},
		{"too long", up, changed(route(path), 16, 0x10, 1), "1/2", nil},
		{"unknown type", up, labtest.BGPMessage(9), "1/3", nil},
		{"UPDATE for OPEN", nil, route(path), "5/1", nil},
		{"UPDATE for KEEPALIVE", greeting, route(path), "5/2", nil},
		{"second OPEN", up, greeting, "5/3", nil},
		{"no hold time", nil, changed(greeting, 22, 0, 0), "2/6", nil},
		{"cut capability", nil, labtest.BGPGreeting(64501, hop, 64, 9, 0), "2/0", nil},
		{"short capability", nil, labtest.BGPGreeting(64501, hop, 64, 1, 0), "2/0", nil},
		{"unused capability", nil, labtest.BGPGreeting(64501, hop, 73, 1, 200), "", greeting},
		{"NOTIFICATION at once", nil, labtest.BGPMessage(labtest.BGPNotification, []byte{6, 2}), "", labtest.BGPMessage(labtest.BGPNotification, []byte{6, 2})},

		{"both families", up, route(path, reach), "", route(path, reach)},
		{"lengths", up, changed(route(path), 19, 1), "3/1", nil},
		{"/33", up, routes(nil, path, []byte{33, 1, 2, 3, 4, 5}), "3/10", nil},
		{"cut prefix", up, routes(four[:3], nil, nil), "3/10", nil},
		{"no next hop", up, route(path, attribute(0x80, 14, 0, 2, 1)), "3/9", nil},
		{"MP_REACH twice", up, route(path, reach, reach), "3/9", nil},
		{"other family", up, route(path, changed(reach, 6, 133)), "3/9", nil},
		{"one label", up, oneLabel, "", oneLabel},
		{"two labels", up, vpn(88, 0, 0, 16, 0, 0, 1, 0, 0, 0, 0, 0), "3/9", nil},
		{"no distinguisher", up, vpn(24, 0, 0, 1), "3/9", nil},
		{"unknown and well-known", up, route(path, attribute(0x40, 99)), "3/2", nil},
		{"unknown and optional", up, route(path, attribute(0xc0, 255, 1)), "", route(path, attribute(0xc0, 255, 1))},
		{"unused attribute", up, route(attribute(0xc0, 40, 5, 0, 1), path), "", route(path)},
		{"LOCAL_PREF over eBGP", up, route(path, attribute(0x40, 5, 0, 0, 1, 0)), "", route(path)},
		{"needless NEXT_HOP", up, routes(nil, slices.Concat(path, reach), nil), "", routes(nil, slices.Concat(path[:15], reach), nil)},
		{"AS4_PATH last", up, route(path, as4Path), "", route(path, as4Path)},
		{"AS4_PATH first", up, route(as4Path, path), "", route(path)},
		{"overrun", up, route(path, reach, []byte{0xc0, 8, 200}), "", slices.Concat(routes(four, nil, nil), routes(nil, unreach, nil))},
		{"overrun before any prefix", up, routes(nil, []byte{0xc0, 8, 200}, nil), "3/1", nil},
		{"no room to pass it on", up, route(path, attribute(0xc0, 99, make([]byte, 4000)...)), "", routes(four, nil, nil)},
		{"End-of-RIB", up, endOfSix, "", endOfSix},
		{"End-of-RIB of another family", up, changed(endOfSix, len(endOfSix)-1, 128), "", nil},
		{"no prefixes", up, routes(nil, path, nil), "", nil},
	}
}

// feed passes a stream, as far as it has whole messages, and calls each with the results.
func feed(stream []byte, each func(Result)) *Refusal {
	s := Screen{External: true, Families: families}
	for len(stream) >= HeaderSize {
		length, refusal := Length(stream)
		if refusal != nil || length > len(stream) {
			return refusal
		}
		result, refusal := s.Pass(stream[:length])
		if refusal != nil {
			return refusal
		}
		each(result)
		stream = stream[length:]
	}
	return nil
}

func TestTrials(t *testing.T) {
	for _, trial := range trials() {
		var got []byte
		var refused string
		if refusal := feed(slices.Concat(trial.before, trial.message), func(r Result) { got = r.Messages }); refusal != nil {
			got, refused = nil, fmt.Sprintf("%d/%d", refusal.Code, refusal.Subcode)
		}
		if refused != trial.refusal || !bytes.Equal(got, trial.want) {
			t.Errorf("%s: refusal %q and %x, want %q and %x", trial.name, refused, got, trial.refusal, trial.want)
		}
	}
}

// FuzzScreen requires GoBGP to parse what passes, with no error that would end the
// session, and to agree on End-of-RIB.
func FuzzScreen(f *testing.F) {
	for _, trial := range trials() {
		f.Add(slices.Concat(trial.before, trial.message))
	}
	f.Fuzz(func(t *testing.T, stream []byte) {
		_ = feed(stream, func(r Result) {
			for rest := r.Messages; len(rest) > 0; {
				m, err := bgp.ParseBGPMessage(rest, &bgp.MarshallingOption{AddPath: families})
				if err != nil && err.(*bgp.MessageError).ErrorHandling > bgp.ERROR_HANDLING_TREAT_AS_WITHDRAW { //nolint:errorlint // as GoBGP does
					t.Fatalf("%x passed: %v", rest, err)
				}
				if update, ok := m.Body.(*bgp.BGPUpdate); ok {
					if _, family := update.IsEndOfRib(); family != r.EndOfRIB {
						t.Fatalf("%x is End-of-RIB of %v to GoBGP, and of %v to the screen", rest, family, r.EndOfRIB)
					}
				}
				rest = rest[m.Header.Len:]
			}
		})
	})
}
