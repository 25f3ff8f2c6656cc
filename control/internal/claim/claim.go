// Package claim settles which locators an ILA identifier is mapped to when
// several nodes claim it: on purpose, during a move (appendix C.3), or by
// mistake (section 5.8). It reads no clock and sends nothing.
package claim

import (
	"net/netip"
	"slices"
	"time"
)

// A Claim is another node's word that an identifier is at a locator.
type Claim struct {
	Locator  netip.Addr
	Neighbor netip.Addr // who passed it on
	Origin   string     // who made it; only equality has a meaning
	Shared   bool       // marked as one of several
	Since    time.Time  // when it was first heard; zero for before all others
}

// A Duplicate is an identifier that has had rival claims for longer than a move takes.
type Duplicate struct {
	Address netip.Addr
	Since   time.Time
	Local   bool // this node is one of the rivals
	Claims  []Claim
}

// A contest is an identifier with several locators, counting this node's.
type contest struct {
	claims   []Claim
	epoch    uint32
	disputed time.Time // since when; zero while there is no dispute
}

func several(claims []Claim) bool {
	return slices.ContainsFunc(claims, func(c Claim) bool { return c.Locator != claims[0].Locator })
}

// agree reports whether the claims can all be true: they name one locator, come
// from one speaker, or are all marked.
func agree(claims []Claim) bool {
	return !several(claims) ||
		!slices.ContainsFunc(claims, func(c Claim) bool { return c.Origin != claims[0].Origin }) ||
		!slices.ContainsFunc(claims, func(c Claim) bool { return !c.Shared })
}

// newest keeps the claims of whoever spoke last, or of all who tie.
func newest(claims []Claim) []Claim {
	last := slices.MaxFunc(claims, func(a, b Claim) int { return a.Since.Compare(b.Since) }).Since
	spokeLast := map[string]bool{}
	for _, c := range claims {
		spokeLast[c.Origin] = spokeLast[c.Origin] || c.Since.Equal(last)
	}
	return slices.DeleteFunc(slices.Clone(claims), func(c Claim) bool { return !spokeLast[c.Origin] })
}

// distinct keeps one claim for each locator, so that a second reflector does
// not double its share of the flows.
func distinct(claims []Claim) (kept []Claim) {
	seen := map[netip.Addr]bool{}
	for _, c := range claims {
		if !seen[c.Locator] {
			kept, seen[c.Locator] = append(kept, c), true
		}
	}
	return kept
}
