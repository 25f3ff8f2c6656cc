package rib

import (
	"errors"
	"net/netip"

	"cairn/internal/fib"
	"cairn/internal/stats"
)

// offers is what each source says about a prefix.
type offers [sources]*sharedRoute

// sole returns the offer if there is just one, or else nil.
func (o *offers) sole() (sole *sharedRoute) {
	for _, route := range o {
		if route != nil {
			if sole != nil {
				return nil
			}
			sole = route
		}
	}
	return sole
}

type family int

const (
	ipv4 family = iota
	ipv6
	identifiers
	families
)

// decision is shared by all the prefixes that have the same offers.
type decision struct {
	offers offers
	best   *sharedRoute // nil if no offer can be used
	index  uint32       // of its action
	users  [families]int32
	// sample and sampleBits are the prefix that last took this decision. If it is the
	// only one, there is no need to search for it. Apart, they need no padding, and
	// each Client of a Server has a decision.
	sample  netip.Addr
	watches []watch
	// mappings counts its uses by APT, and spare is the action for its second ETR.
	mappings   int32
	spare      uint32
	sampleBits uint8
	dirty      bool
}

func (d *decision) total() int32 {
	return d.users[ipv4] + d.users[ipv6] + d.users[identifiers] + d.mappings
}

func (d *decision) usable() bool { return d.best != nil }

// decide returns the decision for some offers, or nil for none.
func (r *RIB) decide(o offers) *decision {
	sole := o.sole()
	if sole != nil && sole.alone != nil {
		return sole.alone
	}
	if d, known := r.byOffers[o]; known || o == (offers{}) {
		return d
	}
	d := &decision{offers: o, index: r.fib.Allocate(1)}
	for _, route := range o {
		if route != nil {
			route.users++
		}
	}
	if sole != nil {
		sole.alone = d
	} else {
		r.byOffers[o] = d
	}
	if missing := int(d.index) + 1 - len(r.decisions); missing > 0 {
		r.decisions = append(r.decisions, make([]*decision, missing)...)
	}
	r.decisions[d.index] = d
	r.unused = append(r.unused, d) // in case nothing comes to use it
	r.fib.Set(d.index, fib.Action{})
	r.evaluate(d)
	return d
}

// evaluate resolves the best usable offer and writes its action.
func (r *RIB) evaluate(d *decision) {
	r.unwatch(d)
	d.best = nil
	actions := []fib.Action{{Kind: fib.Reject, Reason: stats.DropUnreachable}}
	for _, route := range d.offers {
		if route == nil {
			continue
		}
		if resolved := r.actionsFor(d, route); len(resolved) > 0 {
			d.best, actions = route, resolved
			break
		}
	}
	r.write(d.index, actions)
}

// write stores one action at index, or a group of them.
func (r *RIB) write(index uint32, actions []fib.Action) {
	if old := r.fib.Action(index); old.Kind == fib.Group {
		r.fib.Free(old.Ref, int(old.Count))
	}
	if len(actions) == 1 {
		r.fib.Set(index, actions[0])
		return
	}
	first := r.fib.Allocate(len(actions))
	for i, a := range actions {
		r.fib.Set(first+uint32(i), a)
	}
	r.fib.Set(index, fib.Action{Kind: fib.Group, Ref: first, Count: uint16(len(actions))})
}

// collect frees the decisions that no prefix has any more.
func (r *RIB) collect() {
	for _, d := range r.unused {
		if d.total() > 0 || r.decisions[d.index] != d {
			continue
		}
		r.unwatch(d)
		r.write(d.index, []fib.Action{{}})
		r.fib.Free(d.index, 1)
		r.freeSpare(d)
		r.decisions[d.index] = nil
		if sole := d.offers.sole(); sole != nil {
			sole.alone = nil
		} else {
			delete(r.byOffers, d.offers)
		}
		for _, route := range d.offers {
			if route != nil {
				r.unshare(route)
			}
		}
	}
	r.unused = nil
}

// settle evaluates the dirty decisions. One pass is enough, since no decision
// depends on the outcome of another.
func (r *RIB) settle() (err error) {
	for _, d := range r.dirty {
		if d.dirty = false; r.decisions[d.index] != d {
			continue
		}
		was := d.usable()
		r.hosted.touch(d)
		if r.evaluate(d); d.usable() != was {
			err = errors.Join(err, r.repark(d))
		}
	}
	r.dirty = nil
	return err
}

// repark moves a decision's prefixes into or out of the forwarding table.
// Until the walk finds them, its action already says that they are unreachable.
func (r *RIB) repark(d *decision) error {
	at := place{prefix: netip.PrefixFrom(d.sample, int(d.sampleBits))}
	switch prefixes := d.users[ipv4] + d.users[ipv6]; {
	case prefixes == 1 && d.sample.IsValid() && r.find(at) == d:
		return r.store(at, d)
	case prefixes > 0:
		r.tidy.wanted = true
	}
	return nil
}
