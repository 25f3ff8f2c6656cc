package config

import (
	"net/netip"
	"slices"

	"cairn/internal/ila"
)

// An ilaPrefixes records what each /64 is used for, since a packet's top 64
// bits must say which way to translate it, and in which domain.
type ilaPrefixes map[netip.Prefix]string

func (c *Config) validateILA() *fault {
	used := ilaPrefixes{}
	for i, d := range c.ILA.Domains {
		f := c.claim(used, "sir", d.SIR, "a SIR prefix")
		for j, locator := range d.Locators {
			f = first(f, c.claim(used, at("locators", j), locator, "a locator of the domain "+d.SIR.String()))
		}
		if f != nil {
			return f.under(at("ila.domain", i))
		}
	}

	// The node behind a locator restores one SIR prefix, so it serves one domain.
	domains := map[netip.Prefix]int{}
	check := func(m ILAMapping) *fault {
		if f := c.checkILAMapping(m); f != nil {
			return f
		}
		domain, _ := c.ILA.DomainOf(m.Address)
		if other, ok := domains[m.Locator]; ok && other != domain {
			return faultf("locator", m.Locator, "already a locator of the domain %s; give each domain its own", c.ILA.Domains[other].SIR)
		}
		domains[m.Locator] = domain
		return nil
	}
	return entries("ila.mapping", c.ILA.Mappings, check, "address", func(m ILAMapping) netip.Addr { return m.Address })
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

// CheckILAMapping reports why m cannot be a mapping under this configuration.
func (c *Config) CheckILAMapping(m ILAMapping) error { return c.checkILAMapping(m).orNil() }

func (c *Config) checkILAMapping(m ILAMapping) *fault {
	domain, ok := c.ILA.DomainOf(m.Address)
	if !ok {
		return faultf("address", m.Address, "outside every SIR prefix; correct it, or add an [[ila.domain]] whose sir covers it")
	}
	_, id := ila.Split(m.Address)
	if err := c.ILA.Domains[domain].Checksum.Check(id); err != nil {
		return faultf("address", m.Address, "%v", err)
	}
	for i, d := range c.ILA.Domains {
		if d.SIR == m.Locator {
			return faultf("locator", m.Locator, "it is a SIR prefix; give the locator of the node that hosts the identifier")
		}
		if !slices.Contains(d.Locators, m.Locator) {
			continue
		}
		if i != domain {
			return faultf("locator", m.Locator, "already a locator of the domain %s; give each domain its own", d.SIR)
		}
		return faultf("locator", m.Locator, "it is this node's own; a local identifier takes a route to %s/128, not a mapping", m.Address)
	}
	return c.checkILAPrefix("locator", m.Locator)
}
