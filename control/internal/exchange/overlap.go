package exchange

import (
	"maps"
	"net/netip"
)

// findOverlaps reports the prefixes around and inside a new one. They may be
// resold space as well as a mistake, so all stay in use (section 7.1).
func (t *Table) findOverlaps(prefix netip.Prefix) {
	if outer, ok := t.around(prefix); ok {
		t.nested[prefix] = true
		t.env.Overlap(outer, prefix)
	}
	for inner := range t.inUse.Subnets(prefix) {
		if inner != prefix {
			t.nested[inner] = true
			t.env.Overlap(prefix, inner)
		}
	}
}

func (t *Table) forgetOverlaps(gone netip.Prefix) {
	delete(t.nested, gone)
	for inner := range t.inUse.Subnets(gone) {
		if _, ok := t.around(inner); !ok {
			delete(t.nested, inner)
		}
	}
}

func (t *Table) around(prefix netip.Prefix) (netip.Prefix, bool) {
	for outer := range t.inUse.Supernets(prefix) {
		if outer != prefix {
			return outer, true
		}
	}
	return netip.Prefix{}, false
}

// Counts is a table in numbers.
type Counts struct {
	Pins        int
	Overlapping int // prefixes in use that lie inside another
	Refused     map[Refusal]uint64
}

// Count returns numbers that the caller owns.
func (t *Table) Count() *Counts {
	return &Counts{Pins: len(t.pins), Overlapping: len(t.nested), Refused: maps.Clone(t.refused)}
}
