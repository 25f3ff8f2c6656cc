package rib

import "net/netip"

// Offers returns the routes for exactly this prefix: the one in use, if any,
// and the others. Of like it needs only, for an identifier, the kind and domain.
func (r *RIB) Offers(prefix netip.Prefix, like Route) (best *Route, others []*Route) {
	at, err := placeOf(prefix, &like)
	if err != nil {
		return nil, nil
	}
	if d := r.find(at); d != nil {
		return d.explain()
	}
	return nil, nil
}
