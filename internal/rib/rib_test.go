package rib

import (
	"fmt"
	"net/netip"
	"slices"
	"testing"

	"cairn/internal/fib"
	"cairn/internal/ila"
	"cairn/internal/stats"
)

const network, host = "203.0.113.0/24", "203.0.113.1"

var virtualPrefix = Route{Source: SourceVP, Kind: fib.Reject, Reason: stats.DropNoEP}

func TestPrecedenceOfSources(t *testing.T) {
	f := newRouter(t)
	order := []Source{SourceLocal, SourceILA, SourceConnected, SourceConfig, SourceServer, SourceVP, SourceKernel, SourceBGP}
	for _, i := range []int{3, 7, 0, 5, 1, 6, 2, 4} {
		f.set(network, via(order[i], gatewayA))
	}
	for i, source := range order {
		f.finish()
		if a := f.Lookup(ip(host)); a.Best.Source != source || len(a.Others) != len(order)-1-i {
			t.Fatalf("%s wins over %d others, want %s", a.Best.Source, len(a.Others), source)
		}
		f.withdraw(network, source)
	}
	f.expect(host, "no-route")
}

func TestUnusableRouteGivesWayAndReturns(t *testing.T) {
	for name, fallback := range map[string]string{"next source": network, "shorter prefix": "203.0.112.0/23"} {
		t.Run(name, func(t *testing.T) {
			f := newRouter(t)
			f.set(fallback, via(SourceBGP, gatewayA))
			f.set(network, via(SourceConfig, gatewayC))
			f.set("198.18.0.0/24", via(SourceConfig, gatewayC))
			f.expect(host, gatewayC)
			f.secondLink(false)
			f.expect(host, gatewayA)
			f.secondLink(true)
			f.expect(host, gatewayC)
		})
	}
}

func TestVirtualPrefixNeverFollowsShorterRoute(t *testing.T) {
	f := newRouter(t)
	f.set("0.0.0.0/0", via(SourceBGP, gatewayA))
	f.set(network, via(SourceBGP, gatewayA))
	f.set(network, virtualPrefix)
	f.set("203.0.113.0/28", tunnel(gatewayC))
	f.expect(host, gatewayC)
	f.expect("203.0.113.99", "no-ep")
	f.set(gatewayC+"/32", Route{Source: SourceKernel, Kind: fib.Reject, Reason: stats.DropUnreachable})
	f.expect(host, "no-ep")
}

func TestWeights(t *testing.T) {
	for _, kind := range []fib.Kind{fib.Forward, fib.Tunnel} {
		f := newRouter(t)
		route := routeOf(SourceConfig, kind, gatewayA, gatewayB)
		route.Hops[0].Weight, route.Hops[1].Weight = 20, 10
		f.set(network, route)
		f.expect(host, gatewayA, gatewayA, gatewayB)

		route.Hops[0].Weight = 1 << 30
		f.set(network, route)
		f.expect(host, append(slices.Repeat([]string{gatewayA}, 254), gatewayB)...)
	}
}

func TestRecursiveHopSplitsItsShare(t *testing.T) {
	f := newRouter(t)
	f.set("198.18.0.0/24", via(SourceKernel, gatewayA, gatewayB))
	f.set(network, via(SourceBGP, "198.18.0.1", gatewayC))
	f.expect(host, gatewayA, gatewayB, gatewayC, gatewayC)
}

func TestCircularRoutesSettle(t *testing.T) {
	f := newRouter(t)
	f.set(network, via(SourceBGP, host))
	f.set("198.18.0.0/24", via(SourceBGP, "198.19.0.1"))
	f.set("198.19.0.0/24", via(SourceBGP, "198.18.0.1"))
	all := func(want string) {
		for _, addr := range []string{host, "198.18.0.1", "198.19.0.1"} {
			f.expect(addr, want)
		}
	}
	all("no-route")
	f.set("0.0.0.0/0", via(SourceKernel, gatewayA))
	all(gatewayA)
	f.withdraw("0.0.0.0/0", SourceKernel)
	all("no-route")
	if parked := f.Count().Parked; parked != 3 {
		t.Errorf("%d prefixes are parked, want 3", parked)
	}
}

// Every prefix holds every next hop, which makes 32^8 ways to get nowhere.
func TestTangleOfNextHopsIsCutShort(t *testing.T) {
	f := newRouter(t)
	for i := range 32 {
		f.set(fmt.Sprintf("2001:db8::/%d", 32+i), via(SourceBGP, fmt.Sprintf("2001:db8::%x", i+1)))
	}
	f.expect("2001:db8::1", "no-route")
}

func TestOnlyBGPResolvesThroughDefault(t *testing.T) {
	f := newRouter(t)
	f.set("0.0.0.0/0", via(SourceKernel, gatewayA))
	f.set(network, via(SourceConfig, "198.18.0.1"))
	f.set(network, via(SourceBGP, "198.18.0.1"))
	f.expect(host, gatewayA)
	if best := f.Lookup(ip(host)).Best.Source; best != SourceBGP {
		t.Errorf("the %s route wins, want bgp", best)
	}
	f.set("198.18.0.0/15", via(SourceKernel, gatewayB))
	f.expect(host, gatewayB)
	if best := f.Lookup(ip(host)).Best.Source; best != SourceConfig {
		t.Errorf("the %s route wins, want config", best)
	}
}

func TestMappingToOwnLocatorIsUnreachable(t *testing.T) {
	const locator, address = "2001:db8:a::", "2001:db8:5::1"
	f := newRouter(t)
	f.set("::/0", via(SourceKernel, gatewayA))
	f.set(sir.String(), Route{Source: SourceILA, Kind: fib.Domain})
	f.set(address+"/128", routeOf(SourceBGP, fib.Translate, locator))
	f.expect(address, locator)
	f.SetDomain(sir, ila.NoAction)
	f.finish()
	if a := f.Lookup(ip(address)).Actions[0]; a.Checksum != ila.NoAction || a.Delta != 0xffff-(0xa-0x5) {
		t.Errorf("mode %s and delta %#x", a.Checksum, a.Delta)
	}
	f.set(locator+"/64", routeOf(SourceILA, fib.Restore, locator))
	f.expect(address, "unreachable")
}

func TestTunnelSizes(t *testing.T) {
	f := newRouter(t)
	f.set(network, tunnel(gatewayA))
	for pathMTU, want := range map[int][2]uint16{0: {1252, 1472}, 1400: {1372, 1372}, 9000: {1472, 1472}} {
		f.SetOverlay(Overlay{Locators: locators, UDP: true, PathMTU: pathMTU})
		f.finish()
		if a := f.Lookup(ip(host)).Actions[0]; [2]uint16{a.MTU, a.MaxMTU} != want {
			t.Errorf("path MTU %d gives %d and %d, want %v", pathMTU, a.MTU, a.MaxMTU, want)
		}
	}
}

func TestGatewayIsAskedForOnceABatch(t *testing.T) {
	const silent = "192.0.2.9"
	f := newRouter(t)
	asked := func(want int) {
		t.Helper()
		f.Retry()
		if f.finish(); !slices.Equal(f.requests, slices.Repeat([]neighborKey{{1, ip(silent)}}, want)) {
			t.Fatalf("requests %v, want %d", f.requests, want)
		}
	}
	f.set(network, via(SourceBGP, silent, gatewayA))
	f.set("198.18.0.0/24", tunnel(silent))
	asked(1)
	f.expect(host, gatewayA)
	asked(2)
	f.must(f.SetNeighbor(1, ip(silent), mac(9), false))
	asked(2)
	f.expect(host, silent, gatewayA)
}

func TestBadPrefixIsRefused(t *testing.T) {
	f := newFixture(t)
	if f.Set(netip.Prefix{}, via(SourceBGP, gatewayA)) == nil {
		t.Error("an invalid prefix was accepted")
	}
	if f.Set(sir, routeOf(SourceBGP, fib.Translate, "2001:db8:a::")) == nil {
		t.Error("a /64 was accepted as an identifier")
	}
	if len(f.routes) != 0 || f.fib.Exact.Len() != 0 {
		t.Error("a refused route left something behind")
	}
}

func TestCounts(t *testing.T) {
	f := newRouter(t)
	f.set(network, virtualPrefix)
	f.set("203.0.113.0/28", tunnel(gatewayA))
	f.set("198.18.0.0/24", via(SourceBGP, gatewayA))
	f.set("198.18.0.0/24", via(SourceKernel, gatewayB))
	f.set("2001:db8:f::/48", via(SourceBGP, "3fff::1"))
	f.set(sir.String(), Route{Source: SourceILA, Kind: fib.Domain})
	f.set("2001:db8:5::1/128", routeOf(SourceBGP, fib.Translate, "2001:db8:a::"))
	f.finish()
	got := f.Count()
	if want := (Counts{IPv4: 3, IPv6: 1, Overlay: 1, ILA: 1, Parked: 1, Bytes: max(got.Bytes, 1)}); got != want {
		t.Errorf("counts %+v, want %+v", got, want)
	}
}
