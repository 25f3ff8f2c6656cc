package rig

import (
	"net/netip"

	"cairn/internal/fib"
	"cairn/internal/ila"
	"cairn/internal/rib"
)

// TypedDomain adds a typed domain on the subnets SIR and Locator, in which every
// identifier takes the indirect path. It returns the table, for a test to add to.
func (n *Network) TypedDomain(mode ila.Checksum, tenants map[uint32]netip.Prefix) *fib.ILA {
	sir, _ := ila.Split(V6.Addr(SIR, 0))
	number := n.RIB.SetDomain(V6.Prefix(SIR), mode)
	route := rib.Route{Source: rib.SourceILA, Kind: fib.Domain, Domain: number, Flags: fib.Indirect}
	n.Set(V6.Prefix(SIR), route)
	route.Kind, route.Hops = fib.Restore, []rib.Hop{{Addr: V6.Addr(Locator, 0)}}
	n.Set(V6.Prefix(Locator), route)
	domain := ila.Domain{SIR: sir, Checksum: mode, Typed: true, Tenants: tenants, NonLocals: map[uint64]netip.Addr{}}
	table := &fib.ILA{Spaces: map[uint32]*fib.Space{number: {Domain: domain, Number: number, Primary: sir}}, Devices: map[uint64]fib.Device{}}
	n.RIB.SetILA(table)
	return table
}
