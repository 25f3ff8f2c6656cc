package rib

import (
	"flag"
	"maps"
	"math"
	"net/netip"
	"os"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"cairn/internal/fib"
	"cairn/internal/netaddr"
	"cairn/internal/stats"
)

// TestMain fixes the seed, unless -rapid.seed gives another.
func TestMain(m *testing.M) {
	if flag.Set("rapid.seed", "1") != nil || flag.Set("rapid.nofailfile", "true") != nil {
		panic("rapid's flags have changed")
	}
	os.Exit(m.Run())
}

// The world is small, so that routes often cover each other's next hops.
var (
	somePrefixes = parseAll(pfx, "0.0.0.0/0", "198.18.0.0/15", "198.18.0.0/24", "198.18.0.1/32", "198.19.0.0/24", "192.0.2.0/24",
		"::/0", "2001:db8::/32", "2001:db8:a::/64", "2001:db8:b::/64", "2001:db8:a::/96")
	someGateways    = parseAll(ip, "198.18.0.1", "198.19.0.1", "192.0.2.1", "2001:db8:a::1", "2001:db8:b::1")
	someLocators    = parseAll(ip, "2001:db8:a::", "2001:db8:b::")
	someIdentifiers = parseAll(ip, "2001:db8:5::1", "2001:db8:5::2")
	someProbes      = slices.Concat(someGateways, someIdentifiers,
		parseAll(ip, "203.0.113.1", "198.18.0.2", "198.18.1.1", "3fff::1", "2001:db8:c::1", "2001:db8:a:0:1::"))
)

func parseAll[T any](parse func(string) T, texts ...string) (all []T) {
	for _, text := range texts {
		all = append(all, parse(text))
	}
	return all
}

func pick[T any](t *rapid.T, label string, from ...T) T {
	return rapid.SampledFrom(from).Draw(t, label)
}

func drawHops(t *rapid.T, addrs []netip.Addr, links ...int) []Hop {
	hops := make([]Hop, pick(t, "hops", 1, 2))
	for i := range hops {
		hops[i] = Hop{Addr: pick(t, "addr", addrs...), Link: pick(t, "link", links...), Weight: pick[int32](t, "weight", 0, 1, 2)}
	}
	return hops
}

func drawRoute(t *rapid.T) (netip.Prefix, Route) {
	prefix, source := pick(t, "prefix", somePrefixes...), pick(t, "source", SourceBGP, SourceConfig, SourceKernel, SourceServer)
	switch pick(t, "sort", "recursive", "gateway", "connected", "tunnel", "mapping", "device", "domain", "reject", "restore", "local") {
	case "recursive":
		return prefix, Route{Source: source, Kind: fib.Forward, Hops: drawHops(t, someGateways, 0)}
	case "gateway":
		return prefix, Route{Source: source, Kind: fib.Forward, Hops: drawHops(t, someGateways, 1, 2, 3, 0)}
	case "connected":
		source = SourceConnected
		fallthrough
	case "device":
		return prefix, Route{Source: source, Kind: fib.Forward, Hops: []Hop{{Link: pick(t, "link", 1, 2, 3)}}}
	case "tunnel":
		return prefix, Route{Source: source, Kind: fib.Tunnel, Hops: drawHops(t, someGateways, 0)}
	case "mapping":
		return netaddr.Host(pick(t, "identifier", someIdentifiers...)), Route{Source: source, Kind: fib.Translate, Hops: drawHops(t, someLocators, 0)}
	case "domain":
		return sir, Route{Source: SourceILA, Kind: fib.Domain}
	case "reject":
		return prefix, Route{Source: SourceVP, Kind: fib.Reject, Reason: stats.DropNoEP}
	case "restore":
		locator := pick(t, "locator", someLocators...)
		return netip.PrefixFrom(locator, 64), Route{Source: SourceILA, Kind: fib.Restore, Hops: []Hop{{Addr: locator}}}
	}
	return netaddr.Host(pick(t, "own", someGateways...)), Route{Source: SourceLocal, Kind: fib.Local}
}

// twins is a RIB and its model, changed in step.
type twins struct {
	*fixture
	model   model
	epoch   uint32
	history []modelKey
}

func (w *twins) setRoute(t *rapid.T) {
	for range pick(t, "routes", 1, 3, 6) {
		prefix, route := drawRoute(t)
		if route.Source == SourceBGP {
			route.Epoch = w.epoch
		}
		key := modelKey{prefix, route.Source, route.Kind == fib.Translate}
		w.model.routes[key], w.history = route, append(w.history, key)
		w.must(w.Set(prefix, route))
	}
}

func (w *twins) withdrawRoute(key modelKey) {
	route := Route{Source: key.source}
	if key.identifier {
		route.Kind = fib.Translate
	}
	delete(w.model.routes, key)
	w.must(w.Withdraw(key.prefix, route))
}

func (w *twins) setLinks(t *rapid.T) {
	links := map[int]Link{}
	for index := 1; index <= 3; index++ {
		if state := pick(t, "state", "up", "up", "up", "down", "gone"); state != "gone" {
			links[index] = Link{Port: pick(t, "port", index, index, NoPort), MAC: mac(pick[byte](t, "mac", 1, 2)), MTU: 1500, Up: state == "up"}
		}
	}
	w.model.links = links
	w.must(w.SetLinks(links, [fib.MaxPorts]fib.Port{}))
}

func (w *twins) changeNeighbor(t *rapid.T) {
	key := neighborKey{pick(t, "link", 1, 2, 3), pick(t, "addr", someGateways...)}
	last := pick[byte](t, "mac", 7, 8, 0)
	if last == 0 {
		delete(w.model.neighbors, key)
		w.RemoveNeighbor(key.link, key.addr)
		return
	}
	w.model.neighbors[key] = mac(last)
	w.must(w.SetNeighbor(key.link, key.addr, mac(last), rapid.Bool().Draw(t, "stale")))
}

func (w *twins) setOverlay(t *rapid.T) {
	w.model.overlay = Overlay{
		Locators: locators[pick(t, "first", 0, 1, 2):], UDP: rapid.Bool().Draw(t, "udp"),
		Peers: someGateways[:pick(t, "peers", 0, 2)],
	}
	w.SetOverlay(w.model.overlay)
}

func (w *twins) expire(*rapid.T) {
	w.Expire(SourceBGP, w.epoch)
	maps.DeleteFunc(w.model.routes, func(_ modelKey, r Route) bool { return r.Source == SourceBGP && r.Epoch < w.epoch })
}

func (w *twins) compare(t *rapid.T) {
	w.finish()
	for _, addr := range someProbes {
		answer := w.Lookup(addr)
		prefix, want := w.model.lookup(addr)
		tolerance := 1e-9
		if len(answer.Actions) > maxMembers/2 {
			tolerance = 0.1 // the shares may not fit a group exactly
		}
		got := sharesOf(answer.Actions)
		if answer.Prefix != prefix || !maps.EqualFunc(got, want, func(a, b float64) bool { return math.Abs(a-b) < tolerance }) {
			t.Fatalf("%s:\n got %s %v\nwant %s %v", addr, answer.Prefix, got, prefix, want)
		}
	}
	for _, addr := range someGateways {
		want := slices.Contains(w.model.overlay.Peers, addr)
		for _, route := range w.model.routes {
			want = want || route.Kind == fib.Tunnel && slices.ContainsFunc(route.Hops, func(h Hop) bool { return h.Addr == addr })
		}
		if got := w.Tables().Load().Exact.Lookup(fib.HostKey(addr)) != 0; got != want {
			t.Fatalf("%s is a peer: %t, want %t", addr, got, want)
		}
	}
}

func TestAgreesWithModel(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		w := &twins{fixture: newFixture(t), model: model{routes: map[modelKey]Route{}, neighbors: map[neighborKey][6]byte{}}}
		w.setLinks(t)
		w.setOverlay(t)
		w.setRoute(t)
		t.Repeat(map[string]func(*rapid.T){
			"set":      w.setRoute,
			"withdraw": func(t *rapid.T) { w.withdrawRoute(pick(t, "route", w.history...)) },
			"links":    w.setLinks,
			"neighbor": w.changeNeighbor,
			"overlay":  w.setOverlay,
			"restart":  func(*rapid.T) { w.epoch++ },
			"expire":   w.expire,
			"tidy":     func(*rapid.T) { w.must(w.Tidy()) },
			"commit":   func(*rapid.T) { w.must(w.Commit()) },
			"compare":  w.compare,
		})
		w.compare(t)

		for _, key := range w.history {
			w.withdrawRoute(key)
		}
		for key := range w.model.neighbors {
			w.RemoveNeighbor(key.link, key.addr)
		}
		w.SetOverlay(Overlay{})
		w.must(w.SetLinks(nil, [fib.MaxPorts]fib.Port{}))
		w.finish()
		for what, left := range map[string]int{
			"decisions": len(w.byOffers), "shared routes": len(w.routes), "watchers": w.watchers.Size(), "waiting": len(w.waiting),
			"peers": len(w.peers), "neighbours": len(w.neighbors) + len(w.offPort), "actions": w.fib.Allocated(),
			"prefixes": w.fib.Routes.Len(), "parked prefixes": w.parked.Len(), "exact keys": w.fib.Exact.Len(),
		} {
			if left != 0 {
				t.Errorf("%s left: %d", what, left)
			}
		}
	})
}
