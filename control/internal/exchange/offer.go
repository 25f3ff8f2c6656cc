package exchange

import (
	"net/netip"
	"slices"
	"time"

	"cairn/internal/timer"
)

// maxOffers bounds a prefix's offers with the pinned key, and again those with
// other keys, so that wrong ones cannot crowd out the right one.
const maxOffers = 8

// An offer is one origin's latest word on a prefix under one key. One with the
// wrong key is kept aside, so that a new pin takes effect at once.
type offer struct {
	Mapping
	origin    Origin
	issued    time.Time
	changed   time.Time // when it was issued other than as a refresh
	announced bool
	expiry    timer.Timer
}

func (o *offer) expires() time.Time { return o.issued.Add(time.Duration(o.TTLHours) * time.Hour) }

func (o *offer) attribute() []byte {
	return announcement{o.origin, o.issued, []Mapping{o.Mapping}}.encode()
}

func same(a, b Mapping) bool {
	return a.Prefix == b.Prefix && a.Key == b.Key && a.TTLHours == b.TTLHours && slices.Equal(a.ETRs, b.ETRs)
}

// held returns the offer that o would replace, or nil.
func (t *Table) held(o *offer) *offer {
	for _, held := range t.offers[o.Prefix] {
		if held.origin == o.origin && held.Key == o.Key {
			return held
		}
	}
	return nil
}

func (t *Table) issue(now time.Time, origin Origin, m Mapping) {
	o := &offer{Mapping: m, origin: origin, issued: time.UnixMilli(now.UnixMilli())}
	if held := t.held(o); held != nil && !o.issued.After(held.issued) {
		o.issued = held.issued.Add(time.Millisecond)
	}
	t.keep(o)
	t.settle(m.Prefix)
}

// keep stores an offer in place of its forerunner, or of the oldest of its sort
// if there are too many. It reports whether it did.
func (t *Table) keep(o *offer) bool {
	offers, pin := t.offers[o.Prefix], t.pins[o.Prefix]
	gone := t.held(o)
	if o.changed = o.issued; gone != nil && same(gone.Mapping, o.Mapping) {
		o.changed = gone.changed
	}
	if gone == nil {
		rivals := slices.DeleteFunc(slices.Clone(offers), func(r *offer) bool { return (r.Key == pin) != (o.Key == pin) || r.origin == t.origin })
		if len(rivals) >= maxOffers {
			// Only a newer one gets in, or the flood would bring each back for ever.
			if gone = slices.MinFunc(rivals, func(a, b *offer) int { return a.issued.Compare(b.issued) }); !o.issued.After(gone.issued) && o.origin != t.origin {
				return false
			}
		}
	}
	if gone == nil {
		t.offers[o.Prefix] = append(offers, o)
	} else {
		t.passOn(gone, false)
		t.expiries.Stop(&gone.expiry)
		offers[slices.Index(offers, gone)] = o
	}
	o.expiry.Fire = func() { t.expire(o) }
	t.expiries.Set(&o.expiry, o.expires())
	return true
}

func (t *Table) expire(o *offer) {
	t.passOn(o, false)
	t.offers[o.Prefix] = slices.DeleteFunc(t.offers[o.Prefix], func(held *offer) bool { return held == o })
	t.settle(o.Prefix)
}

// settle passes on a prefix's offers that have its pinned key, and uses this
// mapper's own mapping, or else the one that changed last.
func (t *Table) settle(prefix netip.Prefix) {
	best, found := t.own[prefix]
	configured, latest := found, time.Time{}
	for _, o := range t.offers[prefix] {
		believed := o.Key == t.pins[prefix]
		t.passOn(o, believed)
		if believed && !configured && len(o.ETRs) > 0 && o.changed.After(latest) {
			best, found, latest = o.Mapping, true, o.changed
		}
	}
	if len(t.offers[prefix]) == 0 {
		delete(t.offers, prefix)
	}
	switch current, used := t.inUse.Get(prefix); {
	case found && !same(current, best):
		t.inUse.Insert(prefix, best)
		t.env.Use(best)
		if !used {
			t.findOverlaps(prefix)
		}
	case !found && used:
		t.inUse.Delete(prefix)
		t.env.Drop(prefix)
		t.forgetOverlaps(prefix)
	}
}

func (t *Table) passOn(o *offer, wanted bool) {
	switch {
	case wanted && !o.announced:
		t.env.Announce(o.attribute())
	case !wanted && o.announced:
		t.env.Withdraw(o.attribute())
	}
	o.announced = wanted
}
