package rib

import (
	"net/netip"
	"slices"

	"cairn/internal/fib"
	"cairn/internal/ila"
	"cairn/internal/netaddr"
	"cairn/lpm"
)

// Standing is how an offer fared against the others for its prefix.
type Standing uint8

// The standings.
const (
	Active   Standing = iota
	Beaten            // a better source is active
	Unusable          // none of its hops can be reached
)

// Offer is what one source says about one prefix; an identifier is a /128. The
// route never changes, so it can be read after the RIB has moved on.
type Offer struct {
	Prefix   netip.Prefix
	Route    *Route
	Standing Standing
}

// appendOffers accepts a nil decision.
func (d *decision) appendOffers(offers []Offer, prefix netip.Prefix) []Offer {
	if d == nil {
		return offers
	}
	standing := Unusable
	for _, route := range d.offers {
		switch route {
		case nil:
		case d.best:
			offers, standing = append(offers, Offer{prefix, &route.Route, Active}), Beaten
		default:
			offers = append(offers, Offer{prefix, &route.Route, standing})
		}
	}
	return offers
}

// Listing is a walk over the offers: prefixes in order, then identifiers in no
// order. The RIB may change between steps. Whatever is present throughout comes
// exactly once, even if it is parked or restored meanwhile.
type Listing struct {
	Within      netip.Prefix // invalid for everything
	Identifiers bool         // whether they are wanted, and before all else APT's mappings

	from               netip.Prefix
	scan               uint64
	pastPrefixes, done bool
	pastMappings       bool
}

// Done reports whether the walk is over.
func (l *Listing) Done() bool { return l.done }

func (l *Listing) holds(addr netip.Addr) bool { return !l.Within.IsValid() || l.Within.Contains(addr) }

// List takes a step over about limit entries. It may find nothing before the
// walk is over.
func (r *RIB) List(l *Listing, limit int) []Offer {
	if r.apt != nil && l.Identifiers && !l.pastMappings {
		return r.listMappings(l, limit)
	}
	if l.pastMappings = true; l.pastPrefixes {
		return r.listIdentifiers(l, limit)
	}
	if !l.from.IsValid() {
		l.from = l.Within
	}
	// One more than the limit tells where the next step begins.
	var entries []entry
	for _, table := range [...]fib.Routes{r.fib.Routes, r.parked} {
		full := len(entries) + limit + 1
		for prefix, index := range table.From(l.from) {
			if len(entries) == full || !l.holds(prefix.Addr()) {
				break
			}
			entries = append(entries, entry{place: place{prefix: prefix}, decision: r.decisions[index]})
		}
	}
	slices.SortFunc(entries, func(a, b entry) int { return a.prefix.Compare(b.prefix) })
	if len(entries) > limit {
		l.from, entries = entries[limit].prefix, entries[:limit]
	} else {
		l.pastPrefixes, l.done = true, !l.Identifiers
	}
	offers := make([]Offer, 0, len(entries))
	for _, e := range entries {
		offers = e.decision.appendOffers(offers, e.prefix)
	}
	return offers
}

// listIdentifiers has to scan a hash table, unless the listing is for one
// address or for no domain at all.
func (r *RIB) listIdentifiers(l *Listing, limit int) (offers []Offer) {
	l.done = true
	for number, d := range r.domains {
		switch {
		case l.Within.IsValid() && !l.Within.Overlaps(netip.PrefixFrom(ila.Join(d.sir, 0), 64)):
		case l.Within.IsSingleIP():
			return r.find(identifierPlace(uint32(number), l.Within.Addr())).appendOffers(nil, l.Within)
		default:
			l.done = false
		}
	}
	for visited := 0; visited < limit && !l.done; visited++ {
		l.scan = r.fib.Exact.Scan(l.scan, func(key lpm.Key, index uint32) {
			visited++
			if domain, ok := fib.IdentifierDomain(key); ok {
				if addr := ila.Join(r.domains[domain].sir, key.ID); l.holds(addr) {
					offers = r.decisions[index].appendOffers(offers, netaddr.Host(addr))
				}
			}
		})
		l.done = l.scan == 0
	}
	return offers
}
