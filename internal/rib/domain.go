package rib

import (
	"net/netip"
	"slices"

	"cairn/internal/fib"
	"cairn/internal/ila"
)

// domain is an ILA identifier space, an alias of one, or a block of devices' /64s.
type domain struct {
	sir      uint64
	checksum ila.Checksum
}

// SetDomain returns the number of the domain with this SIR prefix, which stays
// the same while the RIB lives, and sets its checksum mode.
func (r *RIB) SetDomain(sir netip.Prefix, checksum ila.Checksum) uint32 {
	prefix, _ := ila.Split(sir.Addr())
	number := slices.IndexFunc(r.domains, func(d domain) bool { return d.sir == prefix })
	if number < 0 {
		number = len(r.domains)
		r.domains = append(r.domains, domain{prefix, checksum})
	}
	if r.domains[number].checksum != checksum {
		r.domains[number].checksum = checksum
		r.touchAll()
	}
	return uint32(number)
}

// SetILA replaces what Indirect and Alias routes refer to.
func (r *RIB) SetILA(t *fib.ILA) { r.fib.SetILA(t) }

func (d domain) restore(route *Route) fib.Action {
	from, _ := ila.Split(route.Hops[0].Addr)
	return fib.Action{
		Kind: fib.Restore, Remote: ila.Join(d.sir, 0).As16(), Checksum: d.checksum, Delta: ila.Delta(from, d.sir),
		Ref: route.Domain, Flags: route.Flags,
	}
}

// substitution resolves a Substitute route. The way into the domain is always
// open, but the way out only while the non-local address has a route of its own:
// that is what makes its identifier local.
func (r *resolver) substitution(route *Route) []fib.Action {
	to, from := route.Hops[0].Addr, route.Hops[1].Addr
	if route.Source != SourceIndirect && !r.hasOwnRoute(to) {
		return nil
	}
	return []fib.Action{{Kind: fib.Substitute, Remote: to.As16(), Delta: ila.Between(from, to)}}
}

func (r *resolver) hasOwnRoute(addr netip.Addr) bool {
	found := r.covering(addr)
	if len(found) == 0 || !found[0].prefix.IsSingleIP() {
		return false
	}
	for _, route := range found[0].decision.offers[:SourceIndirect] {
		if route == nil {
			continue
		}
		if paths := r.through(&route.Route, addr); len(paths) > 0 {
			return paths[0].kind != fib.Reject
		}
	}
	return false
}
