package control

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"strings"
	"testing"

	"go.uber.org/zap"

	"cairn/control/internal/bulk"
	"cairn/control/internal/claim"
	"cairn/control/internal/kernel"
	"cairn/control/internal/state"
	"cairn/dataplane"
	"cairn/internal/config"
	"cairn/internal/fib"
	"cairn/internal/rib"
)

const portlessConfig = `dataplane.interfaces = ["wan0"]
[overlay]
role = "server"
locators = ["192.0.2.130"]
prefixes = ["203.0.113.0/24"]
[[ila.domain]]
sir = "2001:db8:5::/64"
`

// A portless daemon has tables, a state file and an API, but no ports or sources.
type portless struct {
	*daemon
	t   testing.TB
	api http.Handler
}

func newPortless(t testing.TB) *portless {
	c, err := config.Parse("config", []byte(portlessConfig))
	if err != nil {
		t.Fatal(err)
	}
	c.StateDir = t.TempDir()
	d := &daemon{Options: Options{Config: c, Log: zap.NewNop()}, calls: make(chan func()), dataplane: new(dataplane.Dataplane), kernel: new(kernel.Mirror)}
	d.identifiers.Registry, d.rib = claim.New(claimTable{d}), rib.New(func(int, netip.Addr) {})
	p := &portless{d, t, dispatch(d.routes())}
	p.must(d.openStored())
	p.must(d.rib.SetLinks(map[int]rib.Link{1: {MTU: 1500, Up: true}}, [fib.MaxPorts]fib.Port{}))
	p.must(d.rib.Set(netip.MustParsePrefix("192.0.2.0/24"), rib.Route{Source: rib.SourceConnected, Kind: fib.Forward, Hops: []rib.Hop{{Link: 1}}}))
	d.domains = []uint32{d.rib.SetDomain(c.ILA.Domains[0].SIR, c.ILA.Domains[0].Checksum)}
	go func() {
		for call := range d.calls {
			call()
		}
	}()
	t.Cleanup(func() {
		close(d.calls)
		d.rib.Close()
		p.must(d.closeStored())
	})
	return p
}

func (p *portless) must(err error) {
	if p.t.Helper(); err != nil {
		p.t.Fatal(err)
	}
}

func (p *portless) ask(ctx context.Context, route, body string) (status int, answer string) {
	method, path, _ := strings.Cut(route, " ")
	response := httptest.NewRecorder()
	p.api.ServeHTTP(response, httptest.NewRequestWithContext(ctx, method, path, strings.NewReader(body)))
	return response.Code, response.Body.String()
}

func (p *portless) expect(route, body string, status int, words string) {
	p.t.Helper()
	if got, answer := p.ask(p.t.Context(), route, body); got != status || !strings.Contains(answer, words) {
		p.t.Errorf("%s %s: got %d %s, want %d and %q", route, body, got, answer, status, words)
	}
}

// holdings are the entries on the disk, in the RIB and in the workers' tables.
func (p *portless) holdings() string {
	var all strings.Builder
	p.must(p.stored.file.Scan(func(key state.Key, target state.Target) bool {
		fmt.Fprintln(&all, key, bulk.Describe(target), p.rib.Lookup(key.Prefix().Addr()).Actions)
		return true
	}))
	for _, route := range []string{"GET /v1/routes", "GET /v1/mappings", "GET /v1/directory"} {
		_, list := p.ask(context.Background(), route, "")
		all.WriteString(list)
	}
	return all.String()
}

func TestAFullStoreStillTakesReplacements(t *testing.T) {
	p := newPortless(t)
	p.stored.capacity = 2
	const two = "198.18.0.0/24 blackhole\n198.18.1.0/24 blackhole\n"
	p.expect("POST /v1/routes/load", two+"198.18.2.0/24 blackhole", http.StatusBadRequest, "would make 3")
	p.expect("POST /v1/routes/load", two, http.StatusOK, `"added":2`)
	p.expect("POST /v1/mappings", `{"prefix": "2001:db8:5::1", "via": ["2001:db8:a:2::"]}`, http.StatusBadRequest, "at most 2")
	p.expect("POST /v1/routes", `{"prefix": "198.18.0.0/24", "via": ["192.0.2.2"]}`, http.StatusOK, `"replaced":1`)
	p.expect("DELETE /v1/routes?prefix=198.18.0.0/24", "", http.StatusOK, `"deleted":1`)
}

// A table is full at 3 GiB. A route that the RIB cannot hold fails at the same step.
func TestABatchThatTheTablesRefuseIsUndone(t *testing.T) {
	p := newPortless(t)
	p.expect("POST /v1/routes/load", "198.18.0.0/24 192.0.2.2\n198.18.1.0/24 blackhole\n198.18.2.0/24 198.51.100.1\n", http.StatusOK, `"added":3`)
	p.expect("POST /v1/mappings/load", "2001:db8:5::1 2001:db8:a:2::\n", http.StatusOK, `"added":1`)
	via := func(kind state.Kind, addr string) state.Target {
		return state.Target{Kind: kind, Hops: []netip.Addr{netip.MustParseAddr(addr)}}
	}
	key := func(prefix string) state.Key { return state.PrefixKey(netip.MustParsePrefix(prefix)) }
	plan := func(b *state.Batch) (err error) {
		b.Sort()
		_, err = p.plan(b, nil)
		return err
	}
	inactive := state.NewBatch()
	inactive.Put(key("198.18.3.0/24"), via(state.Overlay, "192.0.2.2"), 0) // outside the virtual prefix
	p.must(plan(inactive))
	p.must(p.stored.file.Write(inactive))
	before := p.holdings()

	for _, filler := range []int{0, largeBatch} {
		b := state.NewBatch()
		b.Put(key("198.18.0.0/24"), via(state.Unicast, "198.51.100.1"), 0) // is parked
		b.Delete(key("198.18.1.0/24"))
		b.Put(key("198.18.2.0/24"), via(state.Unicast, "192.0.2.3"), 0) // is restored
		b.Put(key("198.18.3.0/24"), via(state.Overlay, "192.0.2.3"), 0)
		addr := netip.MustParseAddr("2001:db8:5::1")
		for range 2 + filler {
			b.Put(state.IdentifierKey(addr), via(state.ILA, "2001:db8:a:3::"), 0)
			addr = addr.Next()
		}
		b.Put(state.IdentifierKey(addr), via(state.EAF, "192.0.2.4"), 0)
		p.must(plan(b))
		if _, err := p.store(p.Config, b); err == nil || !strings.Contains(err.Error(), "no room") || !strings.Contains(err.Error(), "nothing was changed") {
			t.Errorf("got %v", err)
		}
		if after := p.holdings(); after != before {
			t.Errorf("before:\n%s\nafter:\n%.3000s", before, after)
		}
	}
}

func TestNeighboursAreServedDuringABatch(t *testing.T) {
	p := newPortless(t)
	p.expect("POST /v1/routes/load", "198.18.0.0/24 192.0.2.2\n", http.StatusOK, `"added":1`)
	gateway, old, added := netip.MustParseAddr("192.0.2.2"), netip.MustParseAddr("198.18.0.1"), netip.MustParseAddr("198.18.1.1")
	published := func(addr netip.Addr) fib.Action {
		tables := p.rib.Tables().Load()
		return tables.Members(tables.Lookup(addr))[0]
	}
	events := make(chan kernel.Event, 1)
	i, setter := interim{daemon: p.daemon, events: events}, storedSetter{daemon: p.daemon}
	step := func(prefix string, mac byte) byte {
		p.must(setter.set(state.PrefixKey(netip.MustParsePrefix(prefix)), state.Target{Kind: state.Blackhole}))
		events <- kernel.Event{Neighbors: []kernel.Neighbor{{Link: 1, Addr: gateway, MAC: [6]byte{mac}, State: kernel.Valid}}}
		p.must(i.serve())
		if a := published(added); a.Kind != fib.NoRoute {
			t.Errorf("a part of the batch shows: %+v", a)
		}
		return published(old).MACs[0]
	}
	// The last prefix covers the gateway.
	if got := []byte{step("198.18.1.0/24", 2), step("198.18.2.0/24", 4), step("192.0.0.0/16", 6)}; string(got) != "\x02\x04\x04" {
		t.Errorf("the gateway's MAC addresses began with %v", got)
	}
	p.must(i.finish())
	p.must(p.commit())
	if published(added).Kind != fib.Reject || published(old).MACs[0] != 4 {
		t.Errorf("afterwards: %+v and %+v", published(added), published(old))
	}
}
