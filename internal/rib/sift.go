package rib

import (
	"cmp"
	"net/netip"

	"cairn/internal/fib"
	"cairn/internal/ila"
	"cairn/internal/netaddr"
	"cairn/lpm"
)

// WithdrawWithin withdraws the unwanted routes to prefixes equal to or inside
// scope. Unlike Expire it is done when it returns, at the cost of a walk over
// the scope. The function must not change the RIB.
func (r *RIB) WithdrawWithin(scope netip.Prefix, unwanted func(netip.Prefix, *Route) bool) error {
	var found []unwantedRoute
	for _, table := range []fib.Routes{r.fib.Routes, r.parked} {
		for prefix, index := range table.From(scope) {
			if !scope.Contains(prefix.Addr()) {
				break
			}
			found = r.decisions[index].sift(found, place{prefix: prefix}, prefix, unwanted)
		}
	}
	return r.withdrawAll(found)
}

// WithdrawIdentifiers is WithdrawWithin for the identifiers of every domain,
// each given as its SIR address.
func (r *RIB) WithdrawIdentifiers(unwanted func(netip.Prefix, *Route) bool) error {
	var found []unwantedRoute
	visit := func(key lpm.Key, index uint32) {
		if domain, ok := fib.IdentifierDomain(key); ok {
			address := netaddr.Host(ila.Join(r.domains[domain].sir, key.ID))
			found = r.decisions[index].sift(found, place{key: key}, address, unwanted)
		}
	}
	for cursor := r.fib.Exact.Scan(0, visit); cursor != 0; {
		cursor = r.fib.Exact.Scan(cursor, visit)
	}
	return r.withdrawAll(found)
}

type unwantedRoute struct {
	at     place
	source Source
}

func (d *decision) sift(found []unwantedRoute, at place, prefix netip.Prefix, unwanted func(netip.Prefix, *Route) bool) []unwantedRoute {
	for _, route := range d.offers {
		if route != nil && unwanted(prefix, &route.Route) {
			found = append(found, unwantedRoute{at, route.Source})
		}
	}
	return found
}

func (r *RIB) withdrawAll(routes []unwantedRoute) (err error) {
	for _, route := range routes {
		err = cmp.Or(err, r.offer(route.at, route.source, nil))
	}
	return err
}
