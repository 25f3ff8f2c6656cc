package control

import (
	"cmp"
	"net/netip"
	"time"

	"cairn/control/internal/bgp"
	"cairn/control/internal/claim"
	"cairn/internal/config"
	"cairn/internal/fib"
	"cairn/internal/ila"
	"cairn/internal/netaddr"
	"cairn/internal/rib"
)

// hearClaims takes what BGP says of an identifier; a nil set withdraws it.
func (d *daemon) hearClaims(addr netip.Addr, set *bgp.PathSet, epoch uint32) error {
	var claims []claim.Claim
	if set != nil {
		for _, path := range set.Paths {
			claims = append(claims, claim.Claim{Locator: locatorOf(path.NextHop), Neighbor: path.Neighbor, Origin: path.Origin, Shared: path.Shared})
		}
	}
	return d.identifiers.Hear(time.Now(), addr, claims, epoch)
}

func locatorOf(nextHop netip.Addr) netip.Addr {
	locator, _ := ila.Split(nextHop)
	return ila.Join(locator, 0)
}

func (d *daemon) advanceClaims() {
	d.identifiers.Advance(time.Now(), time.Duration(cmp.Or(d.Config.ILA.MoveOverlap, config.DefaultMoveOverlap)))
}

// claimTable is the daemon as a claim.Registry sees it.
type claimTable struct{ d *daemon }

func (t claimTable) Mapped(addr netip.Addr) (claims []claim.Claim, epoch uint32) {
	for _, offer := range t.d.rib.Candidates(addr) {
		if route := offer.Route; route.Source == rib.SourceBGP && route.Kind == fib.Translate {
			for _, hop := range route.Hops {
				claims = append(claims, claim.Claim{Locator: hop.Addr, Neighbor: hop.Neighbor})
			}
			return claims, route.Epoch
		}
	}
	return nil, 0
}

func (t claimTable) Map(addr netip.Addr, claims []claim.Claim, epoch uint32) error {
	route, _ := t.d.routeFor(netaddr.Host(addr))
	if route.Kind != fib.Translate { // a reload took its domain, and the mapping with it
		return nil
	}
	t.d.identifiers.remapped = true
	if len(claims) == 0 {
		return t.d.rib.Withdraw(netaddr.Host(addr), route)
	}
	route.Epoch = epoch
	for _, c := range claims {
		route.Hops = append(route.Hops, rib.Hop{Addr: c.Locator, Neighbor: c.Neighbor})
	}
	return t.d.rib.Set(netaddr.Host(addr), route)
}

func (t claimTable) Shared(addr netip.Addr) bool { return t.d.isShared(addr) }
