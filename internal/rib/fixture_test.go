package rib

import (
	"net/netip"
	"slices"

	"cairn/internal/fib"
	"cairn/internal/ila"
)

var (
	ip       = netip.MustParseAddr
	pfx      = netip.MustParsePrefix
	sir      = pfx("2001:db8:5::/64")
	locators = parseAll(ip, "192.0.2.100", "2001:db8:1::100")
)

func mac(last byte) [6]byte { return [6]byte{2, 5: last} }

// tester is what tests, benchmarks and properties have in common.
type tester interface {
	Helper()
	Cleanup(func())
	Fatalf(format string, args ...any)
}

type fixture struct {
	*RIB
	t        tester
	requests []neighborKey
}

func newFixture(t tester) *fixture {
	f := &fixture{t: t}
	f.RIB = New(func(link int, addr netip.Addr) { f.requests = append(f.requests, neighborKey{link, addr}) })
	t.Cleanup(f.Close)
	f.SetDomain(sir, ila.NeutralMap)
	return f
}

// The gateways of newRouter: A and B on link 1, C on link 2.
const gatewayA, gatewayB, gatewayC = "192.0.2.1", "192.0.2.2", "192.0.2.129"

func newRouter(t tester) *fixture {
	f := newFixture(t)
	f.secondLink(true)
	f.SetOverlay(Overlay{Locators: locators, UDP: true})
	for i, subnet := range []string{"192.0.2.0/25", "192.0.2.128/25"} {
		f.set(subnet, Route{Source: SourceConnected, Kind: fib.Forward, Hops: []Hop{{Link: i + 1}}})
	}
	f.must(f.SetNeighbor(1, ip(gatewayA), mac(0xa), false))
	f.must(f.SetNeighbor(1, ip(gatewayB), mac(0xb), false))
	f.must(f.SetNeighbor(2, ip(gatewayC), mac(0xc), false))
	f.finish()
	return f
}

func (f *fixture) secondLink(up bool) {
	f.must(f.SetLinks(map[int]Link{
		1: {Port: 0, MAC: mac(1), MTU: 1500, Up: true},
		2: {Port: 1, MAC: mac(2), MTU: 1500, Up: up},
	}, [fib.MaxPorts]fib.Port{}))
}

func (f *fixture) must(err error) {
	if err != nil {
		f.t.Helper()
		f.t.Fatalf("%v", err)
	}
}

func (f *fixture) set(prefix string, route Route) { f.must(f.Set(pfx(prefix), route)) }

func (f *fixture) withdraw(prefix string, source Source) {
	f.must(f.Withdraw(pfx(prefix), Route{Source: source}))
}

// finish commits, and tidies until nothing is left to do.
func (f *fixture) finish() {
	f.must(f.Commit())
	for steps := 0; f.Untidy(); steps++ {
		if steps > 1000 {
			f.t.Fatalf("Tidy does not come to an end")
		}
		f.must(f.Tidy())
		f.must(f.Commit())
	}
}

// expect finishes, and compares the actions for addr: each is named by its
// remote address, or by why it drops.
func (f *fixture) expect(addr string, want ...string) {
	f.t.Helper()
	f.finish()
	var got []string
	for _, a := range f.Lookup(ip(addr)).Actions {
		switch a.Kind {
		case fib.NoRoute:
			got = append(got, "no-route")
		case fib.Reject:
			got = append(got, a.Reason.String())
		default:
			got = append(got, a.RemoteAddr().String())
		}
	}
	if !slices.Equal(got, want) {
		f.t.Fatalf("%s goes to %v, want %v", addr, got, want)
	}
}

func routeOf(source Source, kind fib.Kind, addrs ...string) Route {
	route := Route{Source: source, Kind: kind}
	for _, addr := range addrs {
		route.Hops = append(route.Hops, Hop{Addr: ip(addr)})
	}
	return route
}

func via(source Source, gateways ...string) Route { return routeOf(source, fib.Forward, gateways...) }

func tunnel(servers ...string) Route { return routeOf(SourceServer, fib.Tunnel, servers...) }

// nth returns one of the 131,072 addresses of 198.18.0.0/15.
func nth(i int) netip.Addr {
	return netip.AddrFrom4([4]byte{198, 18 + byte(i>>16), byte(i >> 8), byte(i)})
}
