// Package rib merges what every source says into the tables that workers read.
//
// It stores nothing for a prefix beyond the forwarding table's own entry. That
// entry is the index of a decision: the routes that the sources offer for the
// prefix, and the action that the best of them resolves to. A million prefixes
// share a handful of decisions, so a changed MAC address or a dead Server is a
// handful of updates.
//
// One goroutine owns a RIB.
package rib

import (
	"errors"
	"fmt"
	"net/netip"

	"github.com/gaissmai/bart"

	"cairn/internal/fib"
	"cairn/internal/ila"
	"cairn/lpm"
)

// RIB is the routing information base.
type RIB struct {
	fib *fib.Writer
	// parked has the prefixes with no usable route. They stay out of the
	// forwarding table so that a shorter prefix can take their traffic.
	parked fib.Routes

	routes    map[string]*sharedRoute
	lastRoute *sharedRoute
	scratch   []byte

	decisions []*decision          // by action index
	byOffers  map[offers]*decision // those with several; see sharedRoute.alone
	unused    []*decision
	dirty     []*decision
	waiting   map[*decision]struct{} // those with a gateway to resolve
	watchers  bart.Table[*watchers]  // by an address that they resolve through

	links       map[int]Link
	neighbors   map[neighborKey]neighbor
	offPort     map[neighborKey]neighbor // those whose link is not a port, or not yet known
	resolve     func(link int, addr netip.Addr)
	asked       map[neighborKey]struct{} // since the last Commit
	overlay     Overlay
	underlays   map[netip.AddrPort]Underlay
	peers       map[netip.AddrPort]peer
	morePeersAt map[netip.Addr]int32 // beyond an address's first, which its HostKey shows
	domains     []domain
	apt         *aptState // nil on a node without it
	eaf         EAF

	tidy   tidy
	hosted hosted
}

// New returns an empty RIB, which calls resolve for each gateway whose MAC
// address is missing or stale.
func New(resolve func(link int, addr netip.Addr)) *RIB {
	return &RIB{
		fib: fib.NewWriter(), parked: fib.NewRoutes(), resolve: resolve, asked: map[neighborKey]struct{}{},
		routes: map[string]*sharedRoute{}, byOffers: map[offers]*decision{}, waiting: map[*decision]struct{}{},
		decisions: []*decision{nil}, neighbors: map[neighborKey]neighbor{}, offPort: map[neighborKey]neighbor{},
		peers: map[netip.AddrPort]peer{}, morePeersAt: map[netip.Addr]int32{}, underlays: map[netip.AddrPort]Underlay{},
	}
}

// Tables returns what workers read through.
func (r *RIB) Tables() *lpm.Swap[fib.Tables] { return r.fib.Swap() }

// Set replaces what the route's source says about a prefix. A Translate route
// is for the identifier in a /128. It fails, and changes nothing, if the prefix
// is not of that form or a table cannot grow.
func (r *RIB) Set(prefix netip.Prefix, route Route) error {
	at, err := placeOf(prefix, &route)
	if err != nil {
		return err
	}
	return r.offer(at, route.Source, r.share(&route))
}

// Withdraw undoes Set. Of the route it needs only the source, and for an
// identifier the kind and domain.
func (r *RIB) Withdraw(prefix netip.Prefix, route Route) error {
	at, err := placeOf(prefix, &route)
	if err != nil {
		return err
	}
	return r.offer(at, route.Source, nil)
}

func (r *RIB) offer(at place, source Source, route *sharedRoute) error {
	old := r.find(at)
	var next offers
	if old != nil {
		next = old.offers
	}
	if next[source] == route {
		return nil
	}
	next[source] = route
	return r.move(at, old, r.decide(next))
}

// Commit shows all changes to the workers at once, and returns when they use
// nothing older.
func (r *RIB) Commit() error {
	r.collect()
	if len(r.dirty) > 0 {
		r.touchUsers()
	}
	err := errors.Join(r.settle(), r.checkBorderLinks())
	clear(r.asked)
	r.fib.Publish()
	return err
}

// Close frees the tables. No worker may be running.
func (r *RIB) Close() {
	r.fib.Close()
	r.parked.Close()
}

// place is where a decision is stored: under a prefix, or else an identifier.
type place struct {
	prefix netip.Prefix
	key    lpm.Key
}

func placeOf(prefix netip.Prefix, route *Route) (place, error) {
	switch {
	case !prefix.IsValid():
		return place{}, fmt.Errorf("a %s route has no valid prefix", route.Source)
	case route.Kind == fib.EAF && !prefix.Addr().Is4():
		return place{}, fmt.Errorf("%s cannot be mapped to an ETR: EAF carries only IPv4", prefix)
	case route.Kind != fib.Translate:
		return place{prefix: prefix.Masked()}, nil
	case prefix.Bits() != 128:
		return place{}, fmt.Errorf("%s cannot be mapped to a locator: give one IPv6 address", prefix)
	}
	return identifierPlace(route.Domain, prefix.Addr()), nil
}

func identifierPlace(domain uint32, addr netip.Addr) place {
	_, id := ila.Split(addr)
	return place{key: fib.IdentifierKey(domain, id)}
}

func (at place) family() family {
	switch {
	case !at.prefix.IsValid():
		return identifiers
	case at.prefix.Addr().Is4():
		return ipv4
	}
	return ipv6
}

func (r *RIB) find(at place) *decision {
	if !at.prefix.IsValid() {
		index, _ := r.fib.Exact.Get(at.key)
		return r.decisions[index]
	}
	index := r.fib.Routes.Get(at.prefix)
	if index == 0 && r.parked.Len() > 0 {
		index = r.parked.Get(at.prefix)
	}
	return r.decisions[index]
}

// move changes the decision of a place; either may be nil.
func (r *RIB) move(at place, from, to *decision) error {
	if err := r.store(at, to); err != nil {
		return err
	}
	if at.prefix.IsValid() {
		r.touchPrefix(at.prefix)
		r.hosted.move(at.prefix, from, to)
	}
	if to != nil {
		to.users[at.family()]++
		to.sample, to.sampleBits = at.prefix.Addr(), uint8(at.prefix.Bits())
	}
	if from != nil {
		if from.users[at.family()]--; from.total() == 0 {
			r.unused = append(r.unused, from)
		}
	}
	return nil
}

func (r *RIB) store(at place, d *decision) error {
	if !at.prefix.IsValid() {
		if d == nil {
			r.fib.Exact.Delete(at.key)
			return nil
		}
		return r.fib.Exact.Insert(at.key, d.index)
	}
	r.touchUsers()
	into, other, index := r.fib.Routes, r.parked, uint32(0)
	if d != nil {
		index = d.index
		if !d.usable() {
			into, other = other, into
		}
	}
	if err := into.Put(at.prefix, index); err != nil {
		return err
	}
	if other.Len() == 0 {
		return nil
	}
	return other.Put(at.prefix, 0)
}
