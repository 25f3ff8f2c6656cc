package rib

import (
	"net/netip"
	"slices"

	"cairn/internal/fib"
	"cairn/internal/ila"
)

// domain is an ILA identifier space.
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

func (d domain) restore(locator netip.Addr) fib.Action {
	from, _ := ila.Split(locator)
	return fib.Action{Kind: fib.Restore, Remote: ila.Join(d.sir, 0).As16(), Checksum: d.checksum, Delta: ila.Delta(from, d.sir)}
}
