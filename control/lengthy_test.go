package control

import (
	"net/netip"
	"testing"
	"testing/synctest"
	"time"

	"cairn/internal/fib"
	"cairn/internal/rib"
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
		if routes := -1; d.probe(t.Context(), func() { routes = d.tableCounts().IPv4 }) != nil || routes != 0 {
			t.Errorf("a probe saw %d routes", routes)
		}
		time.Sleep(2 * time.Minute)
		if d.probe(t.Context(), func() {}) == nil {
			t.Error("work that hangs passes for healthy")
		}
		end <- nil
	})
}
