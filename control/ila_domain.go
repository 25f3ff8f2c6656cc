package control

import (
	"cmp"
	"net/netip"

	"cairn/internal/config"
	"cairn/internal/fib"
	"cairn/internal/ila"
	"cairn/internal/netaddr"
	"cairn/internal/rib"
	"cairn/internal/stats"
)

// applyILA adds the routes of the domains, their mappings and the networks of devices.
func (d *daemon) applyILA(routes routeSet) error {
	c, table := d.Config.ILA, &fib.ILA{Spaces: map[uint32]*fib.Space{}, Devices: map[uint64]fib.Device{}}
	d.domains = d.domains[:0]
	for _, domain := range c.Domains {
		d.domains = append(d.domains, d.addDomain(routes, table, domain))
	}
	for _, tenant := range c.Tenants {
		if i, ok := c.TenantDomain(&tenant); ok {
			table.Spaces[d.domains[i]].Tenants[tenant.VNID] = tenant.IPv6
		}
	}
	for _, n := range c.NonLocals {
		domain, _ := c.DomainOf(n.Identifier)
		_, id := ila.Split(n.Identifier)
		table.Spaces[d.domains[domain]].NonLocals[id] = n.Address
		routes.add(netaddr.Host(n.Address), rib.Route{Source: rib.SourceIndirect, Kind: fib.Substitute, Hops: []rib.Hop{{Addr: n.Identifier}, {Addr: n.Address}}})
		routes.add(netaddr.Host(n.Identifier), rib.Route{Source: rib.SourceILA, Kind: fib.Substitute, Hops: []rib.Hop{{Addr: n.Address}, {Addr: n.Identifier}}})
	}
	for _, m := range c.Mappings {
		domain, _ := c.DomainOf(m.Address)
		route := rib.Route{Source: rib.SourceConfig, Kind: fib.Translate, Domain: d.domains[domain]}
		for _, locator := range m.AllLocators() {
			route.Hops = append(route.Hops, rib.Hop{Addr: locator.Addr()})
		}
		routes.add(netaddr.Host(m.Address), route)
	}
	d.addNetworks(routes, table)
	if len(c.Domains)+len(c.Networks) == 0 {
		table = nil
	}
	d.rib.SetILA(table)
	return cmp.Or(d.applyIndexes(), d.applyHostRole())
}

// addDomain returns the RIB's number for the domain.
func (d *daemon) addDomain(routes routeSet, table *fib.ILA, domain config.Domain) uint32 {
	own := d.rib.SetDomain(domain.SIR, domain.Checksum)
	primary, _ := ila.Split(domain.SIR.Addr())
	for n, sir := range domain.SIRs() {
		number := d.rib.SetDomain(sir, domain.Checksum)
		space := &fib.Space{Number: own, Primary: primary, Offset: uint64(n), Mask: domain.LocatorMask(), Domain: ila.Domain{
			Checksum: domain.Checksum, Typed: domain.Typed, Tenants: map[uint32]netip.Prefix{}, NonLocals: map[uint64]netip.Addr{},
		}}
		space.SIR, _ = ila.Split(sir.Addr())
		table.Spaces[number] = space
		for _, part := range partsOf(domain, n) {
			route := rib.Route{Source: rib.SourceILA, Kind: fib.Domain, Domain: number, Flags: part.flags}
			if n > 0 {
				route.Kind = fib.Alias
			}
			routes.add(part.of(sir), route)
			for _, locator := range domain.Locators {
				locator = config.AliasLocator(locator, n)
				route.Kind, route.Hops = fib.Restore, []rib.Hop{{Addr: locator.Addr()}}
				routes.add(part.of(locator), route)
			}
		}
	}
	if domain.Typed {
		// What neither ILA nor a route of the operator's takes must not go back by the default route.
		unknown := rib.Route{Source: rib.SourceIndirect, Kind: fib.Reject, Reason: stats.DropNoIdentifier}
		for _, locator := range domain.AllLocators() {
			routes.add(locator, unknown)
		}
		for _, alias := range domain.Aliases {
			for _, part := range partsOf(domain, 0)[1:] {
				routes.add(part.of(alias), unknown)
			}
		}
	}
	for _, addr := range domain.Addresses {
		routes.add(netaddr.Host(addr), rib.Route{Source: rib.SourceILA, Kind: fib.Local})
	}
	return own
}

// A part is the identifiers whose leading bits give them the same treatment.
type part struct {
	first ila.Type
	bits  int
	flags fib.Flags
}

func (p part) of(prefix netip.Prefix) netip.Prefix {
	hi, _ := ila.Split(prefix.Addr())
	return netip.PrefixFrom(ila.Join(hi, ila.Make(p.first, 0)), p.bits)
}

// partsOf says what ILA takes of the nth SIR prefix of a domain, and of its
// locators. Interface identifiers are left to the ordinary routes (ILA 4.2.1), and
// an alias is only for identifiers whose address the receiver sees in SIR form.
func partsOf(domain config.Domain, n int) []part {
	switch {
	case !domain.Typed && n == 0:
		return []part{{0, 64, 0}}
	case !domain.Typed:
		return []part{{0, 64, fib.Indirect}}
	case n > 0:
		return []part{{ila.LocallyUnique, 67, fib.Indirect}}
	}
	return []part{{ila.LocallyUnique, 67, 0}, {ila.VirtualIPv4, 66, fib.Indirect}, {ila.VirtualGroup, 65, fib.Indirect}}
}
