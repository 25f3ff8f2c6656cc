package claim

import (
	"net/netip"
	"slices"
	"time"
)

// Table is where a Registry's decisions go.
type Table interface {
	// Mapped returns what an identifier is mapped to, and in which epoch.
	Mapped(addr netip.Addr) ([]Claim, uint32)
	// Map replaces that; no claims remove the mapping.
	Map(addr netip.Addr, claims []Claim, epoch uint32) error
	// Shared reports whether an identifier is meant to have several locators,
	// marked or not.
	Shared(addr netip.Addr) bool
	// Report tells of a new duplicate, or of the end of one.
	Report(d Duplicate, resolved bool)
}

// A Registry decides for every identifier, but keeps nothing for the usual one,
// which has a single claim from another node: the Table remembers that.
type Registry struct {
	table    Table
	local    map[netip.Addr]bool
	contests map[netip.Addr]*contest
	// A disputed contest is in one of these: the second once it has been reported.
	disputes, duplicates map[netip.Addr]*contest
}

// New returns a Registry with no claims.
func New(table Table) *Registry {
	return &Registry{
		table: table, local: map[netip.Addr]bool{},
		contests: map[netip.Addr]*contest{}, disputes: map[netip.Addr]*contest{}, duplicates: map[netip.Addr]*contest{},
	}
}

// Hear replaces the other nodes' claims to an identifier.
func (r *Registry) Hear(now time.Time, addr netip.Addr, claims []Claim, epoch uint32) error {
	if !r.local[addr] && r.contests[addr] == nil && len(claims) < 2 {
		return r.table.Map(addr, claims, epoch)
	}
	c, claims := r.open(addr), slices.Clone(claims)
	heard := make(map[netip.Addr]time.Time, len(c.claims))
	for _, old := range c.claims {
		heard[old.Locator] = old.Since
	}
	for i := range claims {
		claims[i].Since = now
		if since, known := heard[claims[i].Locator]; known {
			claims[i].Since = since
		}
	}
	c.claims, c.epoch = claims, epoch
	return r.settle(now, addr, c)
}

// Host says whether an identifier is local. Repeating it changes nothing.
func (r *Registry) Host(now time.Time, addr netip.Addr, local bool) error {
	switch {
	case local == r.local[addr]:
		return nil
	case local:
		r.local[addr] = true
	default:
		delete(r.local, addr)
	}
	return r.settle(now, addr, r.open(addr))
}

// Hosted counts the local identifiers.
func (r *Registry) Hosted() int { return len(r.local) }

// Duplicated counts the duplicates.
func (r *Registry) Duplicated() int { return len(r.duplicates) }

// Advance reports as duplicates the disputes that have lasted for overlap.
func (r *Registry) Advance(now time.Time, overlap time.Duration) {
	for addr, c := range r.disputes {
		if now.Sub(c.disputed) >= overlap {
			delete(r.disputes, addr)
			r.duplicates[addr] = c
			r.table.Report(r.duplicate(addr, c), false)
		}
	}
}

// Review decides every contest afresh, without the claims that are void.
func (r *Registry) Review(now time.Time, void func(addr netip.Addr, epoch uint32) bool) error {
	for addr, c := range r.contests {
		if void(addr, c.epoch) {
			c.claims = nil
		}
		if err := r.settle(now, addr, c); err != nil {
			return err
		}
	}
	return nil
}

// Duplicates lists the present ones by address.
func (r *Registry) Duplicates() (list []Duplicate) {
	for addr, c := range r.duplicates {
		list = append(list, r.duplicate(addr, c))
	}
	slices.SortFunc(list, func(a, b Duplicate) int { return a.Address.Compare(b.Address) })
	return list
}

func (r *Registry) duplicate(addr netip.Addr, c *contest) Duplicate {
	return Duplicate{Address: addr, Since: c.disputed, Local: r.local[addr], Claims: distinct(c.claims)}
}

func (r *Registry) open(addr netip.Addr) *contest {
	if r.contests[addr] == nil {
		claims, epoch := r.table.Mapped(addr)
		r.contests[addr] = &contest{claims: claims, epoch: epoch}
	}
	return r.contests[addr]
}

func (r *Registry) settle(now time.Time, addr netip.Addr, c *contest) error {
	use, shared := c.claims, r.table.Shared(addr)
	rivals := !shared && !agree(use)
	if rivals {
		use = newest(use)
	}
	r.dispute(now, addr, c, rivals || !shared && r.local[addr] && len(c.claims) > 0)
	if len(c.claims) == 0 || !r.local[addr] && !several(c.claims) {
		delete(r.contests, addr)
	}
	return r.table.Map(addr, distinct(use), c.epoch)
}

func (r *Registry) dispute(now time.Time, addr netip.Addr, c *contest, disputed bool) {
	switch {
	case !disputed:
		if r.duplicates[addr] != nil {
			r.table.Report(r.duplicate(addr, c), true)
		}
		c.disputed = time.Time{}
		delete(r.duplicates, addr)
		delete(r.disputes, addr)
	case c.disputed.IsZero():
		c.disputed, r.disputes[addr] = now, c
	}
}
