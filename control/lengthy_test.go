package control

import (
	"net/netip"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"cairn/control/internal/bgp"
	"cairn/control/internal/kernel"
	"cairn/control/internal/metrics"
	"cairn/internal/config"
	"cairn/internal/fib"
	"cairn/internal/rib"
	"cairn/internal/xdp"
)

func TestProbesAreAnsweredDuringLengthyWork(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d := &daemon{rib: rib.New(nil), probes: make(chan func())}
		defer d.rib.Close()
		end := make(chan error)
		go func() {
			_ = d.lengthy(func() error {
				_ = d.rib.Set(netip.MustParsePrefix("198.18.0.0/24"), rib.Route{Source: rib.SourceCLI, Kind: fib.Reject})
				return <-end
			})
		}()
		time.Sleep(maxLengthy - time.Minute)
		if routes := -1; d.probe(t.Context(), func() { routes = d.settled().tables.IPv4 }) != nil || routes != 0 {
			t.Errorf("a probe saw %d routes", routes)
		}
		time.Sleep(2 * time.Minute)
		if d.probe(t.Context(), func() {}) == nil {
			t.Error("work that hangs passes for healthy")
		}
		end <- nil
	})
}

func TestScrapeDuringAReloadSeesTheOldState(t *testing.T) {
	d := newPortless(t).daemon
	d.Config.Overlay, d.Config.ILA = nil, config.ILA{}
	next := *d.Config
	next.Routes = []config.Route{{Prefix: netip.MustParsePrefix("198.18.0.0/24"), Type: config.RouteBlackhole}}
	d.Config.BGP, d.speaker = &config.BGP{Neighbors: make([]config.Neighbor, 1)}, new(bgp.Speaker)
	d.stored.config, d.stored.links["gone0"] = d.Config, 7 // so that the state file is read again
	// The reload is refused at its last step, before that needs a real dataplane.
	crowded := kernel.Link{Index: 2, Name: "lan0"}
	for addr := netip.MustParseAddr("2001:db8::1"); len(crowded.Addrs) <= xdp.MaxLocals; addr = addr.Next() {
		crowded.Addrs = append(crowded.Addrs, netip.PrefixFrom(addr, 64))
	}
	d.allLinks = []kernel.Link{crowded}
	before := d.rib.Count()

	d.probes = make(chan func(), 1)
	var scrape func()
	scrape = func() {
		var s metrics.Snapshot
		if d.fillSnapshot(&s); len(s.Sessions) != 1 || s.Tables != before {
			t.Fatalf("a scrape saw %d sessions and %+v, want 1 and %+v", len(s.Sessions), s.Tables, before)
		}
		d.probes <- scrape
	}
	d.probes <- scrape
	if err := d.adopt(&next, nil); err == nil || !strings.Contains(err.Error(), "remove some") {
		t.Fatalf("got %v, want a refusal of the addresses", err)
	}
	if d.frozen != nil {
		t.Error("probes are left with the old view")
	}
}
