package config

import (
	"net/netip"
	"slices"
	"time"
)

// DefaultMoveOverlap is ila.move_overlap where that is not set.
const DefaultMoveOverlap = Duration(10 * time.Second)

// validateClaims checks the keys that tell a duplicate identifier from a move
// and from sharing.
func (c *Config) validateClaims() *fault {
	const longestOverlap = 3600
	f := each("shared", c.ILA.Shared, func(key string, prefix netip.Prefix) *fault {
		if !slices.ContainsFunc(c.ILA.Domains, func(d Domain) bool { return d.SIR.Contains(prefix.Addr()) && prefix.Bits() >= d.SIR.Bits() }) {
			return faultf(key, prefix, "outside every SIR prefix; write a SIR address as a /128, or a block of them")
		}
		return routable(key, prefix)
	})
	if c.ILA.MoveOverlap != 0 {
		f = first(f, seconds("move_overlap", c.ILA.MoveOverlap, 1, longestOverlap))
	}
	if f != nil {
		return f.under("ila")
	}
	return nil
}
