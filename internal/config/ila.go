package config

import (
	"net/netip"
	"slices"
)

// An ilaPrefixes records what each /64 is used for, since a packet's top 64
// bits must say which way to translate it, and in which domain.
type ilaPrefixes map[netip.Prefix]string

func (c *Config) validateILA() *fault {
	used := ilaPrefixes{}
	for i, d := range c.ILA.Domains {
		if f := c.checkDomain(used, d); f != nil {
			return f.under(at("ila.domain", i))
		}
	}
	check := func(m ILAMapping) *fault { return c.claimMapping(used, m) }
	if f := entries("ila.mapping", c.ILA.Mappings, check, "address", func(m ILAMapping) netip.Addr { return m.Address }); f != nil {
		return f
	}
	return first(c.validateNetworks(used), c.validateNonLocals(used))
}

// claimMapping records other nodes' locators. Each restores one SIR prefix.
func (c *Config) claimMapping(used ilaPrefixes, m ILAMapping) *fault {
	if m.Locator.IsValid() == (len(m.Locators) > 0) {
		return faultf("locator", nil, "a mapping takes either locator or locators; give one of them")
	}
	for i, locator := range m.AllLocators() {
		key := at("locators", i)
		if m.Locator.IsValid() {
			key = "locator"
		} else if slices.Contains(m.Locators[:i], locator) {
			return faultf(key, locator, "listed twice; remove one")
		}
		if f := c.checkILAMapping(m.Address, key, locator); f != nil {
			return f
		}
		domain, _ := c.ILA.DomainOf(m.Address)
		for n := range 1 + len(c.ILA.Domains[domain].Aliases) {
			prefix, use := AliasLocator(locator, n), locatorUse(c.ILA.Domains[domain], n)
			if used[prefix] == use {
				continue
			}
			if f := c.claim(used, key, prefix, use); f != nil {
				return f
			}
		}
	}
	return nil
}

func (c *Config) claim(used ilaPrefixes, key string, prefix netip.Prefix, use string) *fault {
	if earlier, ok := used[prefix]; ok {
		return faultf(key, prefix, "already %s; give each SIR prefix and locator its own /64", earlier)
	}
	used[prefix] = use
	return c.checkILAPrefix(key, prefix)
}

func (c *Config) checkILAPrefix(key string, prefix netip.Prefix) *fault {
	if f := routable(key, prefix); f != nil {
		return f
	}
	if prefix.Bits() != 64 {
		return faultf(key, prefix, "ILA replaces the top 64 bits of an IPv6 address; write an IPv6 /64")
	}
	if prefix.Addr().IsUnspecified() {
		return faultf(key, prefix, "not routable; use a global or unique local /64")
	}
	if c.Overlay != nil {
		if i := slices.IndexFunc(c.Overlay.Prefixes, prefix.Overlaps); i >= 0 {
			return faultf(key, prefix, "overlaps the virtual prefix %s; use a /64 outside it", c.Overlay.Prefixes[i])
		}
	}
	return nil
}

// CheckILAMapping reports why m's address cannot be mapped to its one Locator
// under this configuration.
func (c *Config) CheckILAMapping(m ILAMapping) error {
	return c.checkILAMapping(m.Address, "locator", m.Locator).orNil()
}

func (c *Config) checkILAMapping(addr netip.Addr, key string, locator netip.Prefix) *fault {
	domain, ok := c.ILA.DomainOf(addr)
	if !ok {
		return faultf("address", addr, "outside every SIR prefix; write it under its domain's sir, never an alias, or add an [[ila.domain]] that covers it")
	}
	if err := c.ILA.Domains[domain].CheckIdentifier(addr); err != nil {
		return faultf("address", addr, "%v", err)
	}
	for i, d := range c.ILA.Domains {
		switch {
		case d.SIR == locator || slices.Contains(d.Aliases, locator):
			return faultf(key, locator, "it is a SIR prefix; give the locator of the node that hosts the identifier")
		case !slices.ContainsFunc(d.Locators, func(own netip.Prefix) bool { return d.spans(own, locator) }):
		case i != domain:
			return faultf(key, locator, "already a locator of the domain %s; give each domain its own", d.SIR)
		default:
			return faultf(key, locator, "it is this node's own; a local identifier takes a route to %s/128, not a mapping", addr)
		}
	}
	return first(c.checkILAPrefix(key, locator), c.ILA.Domains[domain].checkAligned(key, locator))
}
