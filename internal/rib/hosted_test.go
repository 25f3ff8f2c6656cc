package rib

import (
	"maps"
	"net/netip"
	"testing"

	"cairn/internal/fib"
	"cairn/internal/stats"
)

func TestHostedFollowsWhatWorkersDeliver(t *testing.T) {
	const task = "2001:db8:5::87"
	f := newRouter(t)
	expect := func(when string, want map[netip.Addr]bool) {
		t.Helper()
		f.finish()
		if got := maps.Collect(f.TakeHosted()); !maps.Equal(got, want) {
			t.Fatalf("%s: got %v, want %v", when, got, want)
		}
	}
	local, gone := map[netip.Addr]bool{ip(task): true}, map[netip.Addr]bool{ip(task): false}
	for _, prefix := range []string{task + "/128", "2001:db8:5::/127", "2001:db8:6::87/128"} {
		f.set(prefix, via(SourceConfig, gatewayC))
	}
	f.FollowHosted([]netip.Prefix{sir})
	expect("a route from before", local)
	expect("no change", nil)

	f.secondLink(false)
	expect("its link is down", gone)
	f.set(task+"/128", Route{Source: SourceKernel, Kind: fib.Reject, Reason: stats.DropBlackhole})
	expect("only a blackhole is usable", gone)
	f.secondLink(true)
	expect("its link is up", local)
	f.withdraw(task+"/128", SourceConfig)
	expect("withdrawn", gone)
	f.set(task+"/128", via(SourceCLI, gatewayA, gatewayB))
	expect("two next hops", local)
	f.FollowHosted(nil)
	expect("no domain", gone)
}
