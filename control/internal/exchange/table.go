// Package exchange floods APT mappings among default mappers and decides which
// to believe (draft-jen-apt-00, sections 6 and 7.1, and appendix A). It does no
// I/O of its own, and is told the time.
package exchange

import (
	"errors"
	"math"
	"net/netip"
	"time"

	"github.com/gaissmai/bart"

	"cairn/internal/config"
	"cairn/internal/timer"
)

// maxClockLead is how far in the future an announcement may have been issued.
const maxClockLead = time.Hour

// A Refusal is the reason why an announcement was not taken.
type Refusal string

// The reasons, as logs and metrics name them.
const (
	WrongKey    Refusal = "wrong-key"
	Malformed   Refusal = "malformed"
	AddressType Refusal = "address-type"
	Expired     Refusal = "expired"
	Future      Refusal = "future"
	PinsFull    Refusal = "pins-full"
	OffersFull  Refusal = "offers-full"
)

// Env is the mapper around a Table.
type Env interface {
	// Use and Drop change the mappings that packets follow.
	Use(Mapping)
	Drop(netip.Prefix)
	// Announce and Withdraw change the attributes that neighbours are offered.
	Announce(attribute []byte)
	Withdraw(attribute []byte)
	// SavePins returns once the keys are on the disk.
	SavePins(map[netip.Prefix]config.PublicKey) error
	// Refused is given a zero mapping if the attribute could not be read.
	Refused(why Refusal, m Mapping, neighbor netip.Addr)
	Overlap(outer, inner netip.Prefix)
}

// A Table has all that a mapper has heard and issued. One goroutine owns it.
type Table struct {
	env     Env
	origin  Origin
	refresh time.Duration
	maxPins int

	own           map[netip.Prefix]Mapping
	offers        map[netip.Prefix][]*offer
	pins, unsaved map[netip.Prefix]config.PublicKey
	inUse         bart.Table[Mapping]
	nested        map[netip.Prefix]bool // in use, and inside another that is
	refused       map[Refusal]uint64

	refreshed time.Time
	expiries  timer.Queue
}

// New returns a table that takes over the pins of an earlier run.
func New(env Env, pins map[netip.Prefix]config.PublicKey) *Table {
	return &Table{
		env: env, pins: pins, unsaved: map[netip.Prefix]config.PublicKey{},
		offers: map[netip.Prefix][]*offer{}, nested: map[netip.Prefix]bool{},
		refused: map[Refusal]uint64{WrongKey: 0, Malformed: 0, AddressType: 0, Expired: 0, Future: 0, PinsFull: 0, OffersFull: 0},
	}
}

// Configure issues the mappings that are new or changed, and ends those that
// have gone. A configured key replaces the prefix's pin.
func (t *Table) Configure(now time.Time, origin Origin, c *config.APT) {
	old, oldOrigin := t.own, t.origin
	t.own, t.origin, t.refresh, t.maxPins = map[netip.Prefix]Mapping{}, origin, time.Duration(c.Refresh), c.MaxPins
	if old == nil {
		t.refreshed = now
	}
	for _, m := range c.Mappings {
		t.own[m.Prefix] = m
		t.pin(m.Prefix, m.Key)
		if origin != oldOrigin || !same(old[m.Prefix], m) {
			t.issue(now, origin, m)
		}
	}
	for prefix, m := range old {
		if _, kept := t.own[prefix]; !kept || origin != oldOrigin {
			m.ETRs = nil
			t.issue(now, oldOrigin, m)
		}
	}
}

// Hear takes an attribute from a neighbour. There is no call for its withdrawal:
// a mapping lasts for its TTL, whatever becomes of the path that it came by.
func (t *Table) Hear(now time.Time, neighbor netip.Addr, attribute []byte) {
	a, err := decode(attribute)
	if errors.Is(err, errAddressType) {
		t.refuse(AddressType, Mapping{}, neighbor)
	} else if err != nil {
		t.refuse(Malformed, Mapping{}, neighbor)
	}
	for _, m := range a.mappings {
		if why := t.consider(now, &offer{Mapping: m, origin: a.origin, issued: a.issued}); why != "" {
			t.refuse(why, m, neighbor)
		}
	}
}

func (t *Table) consider(now time.Time, o *offer) Refusal {
	pin, pinned := t.pins[o.Prefix]
	_, configured := t.own[o.Prefix]
	switch held := t.held(o); {
	case held != nil && !o.issued.After(held.issued), o.origin == t.origin && configured:
		return "" // the flood brings every announcement many times
	case o.issued.After(now.Add(maxClockLead)):
		return Future
	case !o.expires().After(now):
		return Expired
	case !pinned && len(o.ETRs) == 0:
		return "" // the end of a mapping that was never known claims no prefix
	case !pinned && len(t.pins) >= t.maxPins:
		return PinsFull
	case !pinned:
		t.pin(o.Prefix, o.Key)
	case o.origin == t.origin && pin != o.Key:
		return WrongKey // and not kept, for offers in this mapper's name are outside maxOffers
	}
	kept := t.keep(o)
	if o.origin == t.origin && len(o.ETRs) > 0 { // removed while this mapper was stopped
		t.issue(now, t.origin, Mapping{Prefix: o.Prefix, Key: o.Key, TTLHours: o.TTLHours})
	} else {
		t.settle(o.Prefix)
	}
	switch {
	case pinned && pin != o.Key:
		return WrongKey
	case !kept:
		return OffersFull
	}
	return ""
}

func (t *Table) refuse(why Refusal, m Mapping, neighbor netip.Addr) {
	t.refused[why]++
	t.env.Refused(why, m, neighbor)
}

// Advance refreshes this mapper's own mappings, and erases those that have expired.
func (t *Table) Advance(now time.Time) {
	// The wall clock, like expiry: the monotonic one stands still in a suspend.
	if now.Round(0).Sub(t.refreshed).Abs() >= t.refresh {
		t.refreshed = now
		for _, m := range t.own {
			t.issue(now, t.origin, m)
		}
	}
	t.expiries.Run(now, math.MaxInt)
}

// AnnounceAll repeats every Announce that stands, for a new speaker.
func (t *Table) AnnounceAll() {
	for _, offers := range t.offers {
		for _, o := range offers {
			if o.announced {
				t.env.Announce(o.attribute())
			}
		}
	}
}
