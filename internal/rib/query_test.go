package rib

import (
	"net/netip"
	"slices"
	"testing"

	"cairn/internal/fib"
	"cairn/internal/ila"
	"cairn/internal/netaddr"
)

// list runs a listing to its end, and calls between after each step.
func (f *fixture) list(l Listing, limit int, between func(step int)) (prefixes []netip.Prefix, steps int) {
	for ; !l.Done(); steps++ {
		for _, offer := range f.List(&l, limit) {
			prefixes = append(prefixes, offer.Prefix)
		}
		between(steps)
	}
	return prefixes, steps
}

func TestListingSurvivesParking(t *testing.T) {
	f := newRouter(t)
	var want []netip.Prefix
	for i := range 200 {
		want = append(want, netaddr.Host(nth(i)))
		f.must(f.Set(want[i], via(SourceConfig, []string{gatewayA, gatewayC}[i%2])))
	}
	f.finish()
	got, _ := f.list(Listing{Within: pfx("198.18.0.0/15")}, 7, func(step int) {
		f.secondLink(step%2 == 1)
		f.finish()
	})
	if !slices.Equal(got, want) {
		t.Errorf("got %v", got)
	}
}

func TestListingVisitsOnlyItsPrefix(t *testing.T) {
	const each = 2000
	f := newRouter(t)
	upper, _ := ila.Split(sir.Addr())
	for i := range each {
		f.must(f.Set(netaddr.Host(nth(i)), via(SourceBGP, gatewayA)))
		f.must(f.Set(netaddr.Host(ila.Join(upper, uint64(i))), routeOf(SourceBGP, fib.Translate, "2001:db8:a::")))
	}
	f.set("198.18.4.0/23", via(SourceBGP, gatewayA))
	f.finish()
	for _, c := range []struct {
		within          netip.Prefix
		found, maxSteps int
	}{
		{pfx("198.18.4.0/28"), 16, 2},
		{pfx("2001:db8:5::7/128"), 1, 2},
		{pfx("2001:db8:6::/48"), 0, 2},
		{pfx("2001:db8:5::/120"), 256, each},
		{netip.Prefix{}, 2*each + 3, each},
	} {
		got, steps := f.list(Listing{Within: c.within, Identifiers: true}, 16, func(int) {})
		if len(got) != c.found || steps > c.maxSteps {
			t.Errorf("%s: %d offers in %d steps, want %d in at most %d", c.within, len(got), steps, c.found, c.maxSteps)
		}
	}
}

func TestMembersNameTheCarrierAndLeaveNoTrace(t *testing.T) {
	const silent = "192.0.2.9"
	f := newRouter(t)
	f.set("203.0.113.0/24", via(SourceKernel, gatewayA, gatewayC, silent))
	f.set("198.18.0.0/24", tunnel("203.0.113.5"))
	f.finish()
	watched := f.watchers.Size()
	members := f.Members(f.Lookup(ip("198.18.0.1")))
	if len(members) != 2 || members[0].NextHop != ip(gatewayA) || members[1].NextHop != ip(gatewayC) || members[0].Share != 0.5 {
		t.Errorf("members: %+v", members)
	}
	if got := f.Neighbors(); len(got) != 4 || got[2] != (Neighbor{Link: 1, Addr: ip(silent)}) {
		t.Errorf("neighbours: %+v", got)
	}
	f.withdraw("203.0.113.0/24", SourceKernel)
	f.withdraw("198.18.0.0/24", SourceServer)
	if f.finish(); watched == 0 || f.watchers.Size() != 0 {
		t.Errorf("%d of %d addresses are still watched", f.watchers.Size(), watched)
	}
}
