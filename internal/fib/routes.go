package fib

import (
	"iter"
	"net/netip"

	"cairn/lpm"
)

// Routes is a longest-prefix table of both families.
type Routes struct {
	v4 *lpm.Table4
	v6 *lpm.Table6
}

// NewRoutes returns an empty table.
func NewRoutes() Routes { return Routes{lpm.NewTable4(), lpm.NewTable6()} }

// Get returns the value of exactly this prefix, or zero.
func (r Routes) Get(prefix netip.Prefix) (value uint32) {
	if prefix.Addr().Is4() {
		value, _ = r.v4.Get(prefix)
	} else {
		value, _ = r.v6.Get(prefix)
	}
	return value
}

// Put sets the value of a prefix; zero deletes it.
func (r Routes) Put(prefix netip.Prefix, value uint32) error {
	switch is4 := prefix.Addr().Is4(); {
	case value != 0 && is4:
		return r.v4.Insert(prefix, value)
	case value != 0:
		return r.v6.Insert(prefix, value)
	case is4:
		r.v4.Delete(prefix)
	default:
		r.v6.Delete(prefix)
	}
	return nil
}

// Covering yields the prefixes that hold addr, longest first.
func (r Routes) Covering(addr netip.Addr) iter.Seq2[netip.Prefix, uint32] {
	// With one closure for both families, a caller's loop stays on the stack.
	return func(yield func(netip.Prefix, uint32) bool) { r.covering(addr, yield) }
}

func (r Routes) covering(addr netip.Addr, yield func(netip.Prefix, uint32) bool) {
	if addr.Is4() {
		r.v4.Covering(addr)(yield)
	} else {
		r.v6.Covering(addr)(yield)
	}
}

// From yields the entries from start on in order, IPv4 first. The zero Prefix
// starts at the beginning.
func (r Routes) From(start netip.Prefix) iter.Seq2[netip.Prefix, uint32] {
	if start.Addr().Is6() {
		return r.v6.From(start)
	}
	return func(yield func(netip.Prefix, uint32) bool) {
		for prefix, value := range r.v4.From(start) {
			if !yield(prefix, value) {
				return
			}
		}
		r.v6.From(netip.Prefix{})(yield)
	}
}

// Len returns the number of prefixes.
func (r Routes) Len() int { return r.v4.Len() + r.v6.Len() }

// Bytes returns the memory in use.
func (r Routes) Bytes() int { return r.v4.Bytes() + r.v6.Bytes() }

// Close frees the table.
func (r Routes) Close() {
	r.v4.Close()
	r.v6.Close()
}
