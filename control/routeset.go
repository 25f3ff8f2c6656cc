package control

import (
	"cmp"
	"net/netip"

	"cairn/internal/fib"
	"cairn/internal/rib"
)

// routeSet is a group of routes that is always worked out whole, and applied
// as a difference from the group before.
type routeSet map[routeKey]rib.Route

type routeKey struct {
	prefix     netip.Prefix
	source     rib.Source
	identifier bool
}

func (s routeSet) add(prefix netip.Prefix, route rib.Route) {
	s[routeKey{prefix, route.Source, route.Kind == fib.Translate}] = route
}

func (s *routeSet) replace(r *rib.RIB, next routeSet) (err error) {
	for key, route := range *s {
		if _, kept := next[key]; !kept {
			err = cmp.Or(err, r.Withdraw(key.prefix, route))
		}
	}
	for key, route := range next {
		err = cmp.Or(err, r.Set(key.prefix, route))
	}
	*s = next
	return err
}
