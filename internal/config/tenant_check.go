package config

import (
	"net/netip"
	"slices"

	"cairn/internal/ila"
)

// tenantBits is the length of the prefix that a VNID stands for (ILA 4.2.4).
const tenantBits = 96

func (c *Config) validateTenants() *fault {
	interfaces, prefixes := map[string]uint32{}, map[netip.Prefix]uint32{}
	check := func(t Tenant) *fault {
		if other, taken := prefixes[t.IPv6]; taken && t.IPv6.IsValid() {
			return faultf("ipv6", t.IPv6, "already the prefix of VNID %d; an IPv6 source must name its network, so give each its own", other)
		}
		prefixes[t.IPv6] = t.VNID
		return first(c.checkTenant(&t), each("interfaces", t.Interfaces, func(key, name string) *fault {
			if other, taken := interfaces[name]; taken && other != t.VNID {
				return faultf(key, name, "already in VNID %d; an interface belongs to one virtual network", other)
			}
			interfaces[name] = t.VNID
			return c.checkTenantInterface(key, name)
		}))
	}
	return first(
		entries("ila.tenant", c.ILA.Tenants, check, "vnid", func(t Tenant) uint32 { return t.VNID }),
		each("ila.untrusted", c.ILA.Untrusted, func(key, name string) *fault {
			if vnid, taken := interfaces[name]; taken {
				return faultf(key, name, "it is in VNID %d, whose sources are checked already; remove it here", vnid)
			}
			return first(c.checkPort(key, name), c.checkGuarded(key, name))
		}),
	)
}

// checkGuarded refuses an untrusted interface that would let forgeries through:
// workers recognise tenants' sources only in domains where they know a tenant.
func (c *Config) checkGuarded(key, name string) *fault {
	if len(c.ILA.Tenants) == 0 {
		return faultf(key, name, "this node knows no tenant to guard; add an [[ila.tenant]] for each, with no interfaces")
	}
	for i, d := range c.ILA.Domains {
		inDomain := func(t Tenant) bool {
			domain, _ := c.ILA.TenantDomain(&t)
			return domain == i
		}
		if d.Typed && !slices.ContainsFunc(c.ILA.Tenants, inDomain) {
			return faultf(key, name, "this node knows no tenant of the typed domain %s; add an [[ila.tenant]] for it, with no interfaces", d.SIR)
		}
	}
	return nil
}

func (c *Config) checkPort(key, name string) *fault {
	if !slices.Contains(c.Dataplane.Interfaces, name) {
		return faultf(key, name, "Cairn does not forward on it; add it to dataplane.interfaces")
	}
	return nil
}

func (c *Config) checkTenantInterface(key, name string) *fault {
	switch {
	case slices.ContainsFunc(c.Routes, func(r Route) bool { return r.Interface == name }):
		return faultf(key, name, "a [[route]] leaves by it, but only its tenant's packets may; remove that route")
	case c.Role() == RoleServer || c.Role() == RoleClient:
		return faultf(key, name, "an overlay %s forwards only tunnels; host tenants on another node", c.Role())
	}
	return c.checkPort(key, name)
}

func (c *Config) checkTenant(t *Tenant) *fault {
	i, ok := c.ILA.TenantDomain(t)
	switch {
	case !ok && t.SIR.IsValid():
		return faultf("sir", t.SIR, "no [[ila.domain]] has this sir; correct it, or add the domain")
	case !ok:
		return faultf("vnid", t.VNID, "its domain is not clear; add an [[ila.domain]], and if there are several name one with sir")
	case !c.ILA.Domains[i].Typed:
		return faultf("vnid", t.VNID, "virtual networks need typed identifiers; set typed = true in the domain %s", c.ILA.Domains[i].SIR)
	case !t.IPv4.IsValid() && !t.IPv6.IsValid():
		return faultf("vnid", t.VNID, "the network has no addresses; add ipv4, ipv6 or both")
	}
	vnid := func(key string, vnid uint32) *fault { return within(key, vnid, 0, ila.MaxVNID) }
	mode := c.ILA.Domains[i].Checksum
	return first(
		vnid("vnid", t.VNID), c.checkTenantPrefixes(t), each("allow", t.Allow, vnid),
		each("outside", t.Outside, peerPrefix), each("services", t.Services, peerPrefix),
		each("groups", t.Groups, func(key string, group netip.Addr) *fault { return t.checkGroup(key, group, mode) }),
		entries("system", t.Systems, func(s TenantSystem) *fault { return t.checkSystem(s, mode) },
			"address", func(s TenantSystem) netip.Addr { return s.Address }),
		entries("alias", t.Aliases, t.checkAlias, "ipv4", func(a TenantAlias) netip.Addr { return a.IPv4 }),
		entries("alias", t.Aliases, t.checkAlias, "address", func(a TenantAlias) netip.Addr { return a.Address }),
	)
}

func (c *Config) checkTenantPrefixes(t *Tenant) *fault {
	if t.IPv4.IsValid() {
		if !t.IPv4.Addr().Is4() {
			return faultf("ipv4", t.IPv4, "not IPv4; write a subnet such as 10.0.0.0/16")
		}
		if f := routable("ipv4", t.IPv4); f != nil {
			return f
		}
	}
	if !t.IPv6.IsValid() {
		return nil
	}
	if t.IPv6.Bits() != tenantBits {
		return faultf("ipv6", t.IPv6, "an identifier holds the low 32 bits of an address; write an IPv6 /96")
	}
	for _, d := range c.ILA.Domains {
		if slices.ContainsFunc(slices.Concat([]netip.Prefix{d.SIR}, d.Aliases, d.Locators), t.IPv6.Overlaps) {
			return faultf("ipv6", t.IPv6, "inside a SIR prefix or locator of the domain %s; use a /96 outside them", d.SIR)
		}
	}
	return routable("ipv6", t.IPv6)
}

func peerPrefix(key string, prefix netip.Prefix) *fault {
	if prefix.Addr().Is4() {
		return faultf(key, prefix, "not IPv6; an IPv4 tenant reaches a peer through an [[ila.tenant.alias]]")
	}
	return routable(key, prefix)
}

func (t *Tenant) checkGroup(key string, group netip.Addr, mode ila.Checksum) *fault {
	id, fits := ila.FromVirtual(t.VNID, group)
	switch {
	case !fits || ila.TypeOf(id) != ila.VirtualGroup || group.As16()[1] <= 2:
		return faultf(key, group, "no identifier holds it; use a group from ff0X:: to ff0X::fff:ffff, with a scope X above 2")
	case len(t.Interfaces) == 0 || !t.IPv6.IsValid():
		return faultf(key, group, "nobody here could listen; give the tenant interfaces and ipv6, or remove the group")
	}
	return checkVirtual(key, group, id, mode)
}

func (t *Tenant) checkSystem(s TenantSystem, mode ila.Checksum) *fault {
	switch {
	case !t.IPv4.Contains(s.Address) && !t.IPv6.Contains(s.Address):
		return faultf("address", s.Address, "outside the tenant's ipv4 and ipv6; correct one of them")
	case s.Interface == "" && len(t.Interfaces) != 1:
		return faultf("address", s.Address, "its interface is not clear; give the tenant interfaces, and if there are several name one with interface")
	case !slices.Contains(t.Interfaces, t.InterfaceOf(s)):
		return faultf("interface", s.Interface, "not one of the tenant's; add it to the tenant's interfaces")
	}
	id, _ := ila.FromVirtual(t.VNID, s.Address)
	return first(unicast("address", s.Address), checkVirtual("address", s.Address, id, mode))
}

func checkVirtual(key string, addr netip.Addr, id uint64, mode ila.Checksum) *fault {
	if err := mode.Check(id); err != nil {
		return faultf(key, addr, "%v", err)
	}
	return nil
}

func (t *Tenant) checkAlias(a TenantAlias) *fault {
	switch {
	case !a.IPv4.Is4() || !t.IPv4.IsValid():
		return faultf("ipv4", a.IPv4, "an alias is for an IPv4 tenant; write an IPv4 address, and give the tenant ipv4")
	case slices.ContainsFunc(t.Systems, func(s TenantSystem) bool { return s.Address == a.IPv4 }):
		return faultf("ipv4", a.IPv4, "a tenant system has this address; choose one that none has")
	case !a.Address.Is6():
		return faultf("address", a.Address, "not IPv6; write the peer's SIR address")
	}
	return first(unicast("ipv4", a.IPv4), unicast("address", a.Address))
}
