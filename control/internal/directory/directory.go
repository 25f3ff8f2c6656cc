// Package directory holds a Server's enrolled Clients in memory, and works out
// changes that leave no two of them with overlapping prefixes.
package directory

import (
	"cmp"
	"iter"
	"maps"
	"net/netip"
	"slices"

	"github.com/gaissmai/bart"

	"cairn/control/internal/state"
)

// Directory is a set of Clients. Only Put and Apply change it; between them any
// number of goroutines may read it. The zero value is empty.
type Directory struct {
	clients map[string]state.Client
	owners  bart.Table[string]
}

// Get finds a Client.
func (d *Directory) Get(id string) (state.Client, bool) {
	c, ok := d.clients[id]
	return c, ok
}

// Len returns the number of Clients.
func (d *Directory) Len() int { return len(d.clients) }

// All yields the Clients in no order.
func (d *Directory) All() iter.Seq[state.Client] { return maps.Values(d.clients) }

// Put adds a Client that is new, and overlaps no other.
func (d *Directory) Put(c state.Client) {
	if d.clients == nil {
		d.clients = map[string]state.Client{}
	}
	d.clients[c.ID] = c
	for _, prefix := range c.Prefixes() {
		d.owners.Insert(prefix, c.ID)
	}
}

func (d *Directory) remove(id string) {
	for _, prefix := range d.clients[id].Prefixes() {
		d.owners.Delete(prefix)
	}
	delete(d.clients, id)
}

// A Plan is a change to a directory.
type Plan struct {
	Put       []state.Client // in the order of their IDs
	Replaced  []string       // those of Put that were enrolled already
	Revoked   []string
	Unchanged int
	Kept      int // enrolled, and neither given nor revoked
}

// An Overlap is why a plan cannot be made.
type Overlap struct {
	Index          int // of the Client that was given
	Prefix, Theirs netip.Prefix
	Owner          string // of Theirs
	Given          bool   // the owner was given too; else it is enrolled, and would stay
}

// Plan works out how to enroll Clients, whose IDs must differ. With replace, all
// others are revoked. It is the outcome that must be free of overlaps, so Clients
// may trade prefixes.
func (d *Directory) Plan(clients []state.Client, replace bool) (Plan, *Overlap) {
	var plan Plan
	var given Directory
	for i, c := range clients {
		if o := given.overlap(c, func(string) bool { return true }); o != nil {
			o.Index, o.Given = i, true
			return Plan{}, o
		}
		given.Put(c)
	}
	absent := func(id string) bool { _, ok := given.clients[id]; return !ok }
	for i, c := range clients {
		old, enrolled := d.clients[c.ID]
		if old == c {
			plan.Unchanged++
			continue
		}
		if o := d.overlap(c, absent); o != nil && !replace {
			o.Index = i
			return Plan{}, o
		}
		if plan.Put = append(plan.Put, c); enrolled {
			plan.Replaced = append(plan.Replaced, c.ID)
		}
	}
	if replace {
		plan.Revoked = slices.DeleteFunc(slices.Sorted(maps.Keys(d.clients)), func(id string) bool { return !absent(id) })
	}
	plan.Kept = d.Len() - plan.Unchanged - len(plan.Replaced) - len(plan.Revoked)
	Sort(plan.Put)
	return plan, nil
}

func (d *Directory) overlap(c state.Client, counts func(owner string) bool) *Overlap {
	for _, prefix := range c.Prefixes() {
		for _, overlapping := range [...]iter.Seq2[netip.Prefix, string]{d.owners.Supernets(prefix), d.owners.Subnets(prefix)} {
			for theirs, owner := range overlapping {
				if counts(owner) {
					return &Overlap{Prefix: prefix, Theirs: theirs, Owner: owner}
				}
			}
		}
	}
	return nil
}

// Apply carries out a plan that was made since the last change.
func (d *Directory) Apply(plan Plan) {
	for _, id := range slices.Concat(plan.Revoked, plan.Replaced) {
		d.remove(id)
	}
	for _, c := range plan.Put {
		d.Put(c)
	}
}

// Sort orders Clients by ID.
func Sort(clients []state.Client) {
	slices.SortFunc(clients, func(a, b state.Client) int { return cmp.Compare(a.ID, b.ID) })
}
