package config

import (
	"math/bits"
	"net/netip"

	"cairn/internal/ila"
)

// NonLocal lets an identifier stand for an address outside every SIR prefix (ILA 5.5).
type NonLocal struct {
	Address    netip.Addr `toml:"address,required"`
	Identifier netip.Addr `toml:"identifier,required"` // a SIR address of type 5
}

// CheckIdentifier reports why the identifier in a SIR address cannot be mapped.
func (d Domain) CheckIdentifier(addr netip.Addr) error {
	_, id := ila.Split(addr)
	if d.Typed {
		return d.Checksum.CheckTyped(id)
	}
	return d.Checksum.Check(id)
}

// SIRs returns the domain's SIR prefix and then its aliases.
func (d Domain) SIRs() []netip.Prefix { return append([]netip.Prefix{d.SIR}, d.Aliases...) }

// AliasLocator returns what stands for the nth of SIRs at the node with a locator:
// the /64 that is n further on, since a locator serves one SIR prefix (ILA 3.4).
func AliasLocator(locator netip.Prefix, n int) netip.Prefix {
	hi, _ := ila.Split(locator.Addr())
	return netip.PrefixFrom(ila.Join(hi+uint64(n), 0), 64)
}

// LocatorMask has the low bits of a locator that are left for the aliases. They
// must be zero, or one node's alias could be another node's locator.
func (d Domain) LocatorMask() uint64 { return 1<<bits.Len(uint(len(d.Aliases))) - 1 }

func (d Domain) checkAligned(key string, locator netip.Prefix) *fault {
	if hi, _ := ila.Split(locator.Addr()); hi&d.LocatorMask() != 0 {
		return faultf(key, locator, "the domain's aliases take the /64s after each locator; make its fourth group a multiple of %d", d.LocatorMask()+1)
	}
	return nil
}

// spans reports whether other is a locator, or stands for an alias at its node.
func (d Domain) spans(locator, other netip.Prefix) bool {
	first, _ := ila.Split(locator.Addr())
	hi, _ := ila.Split(other.Addr())
	return other.Bits() == 64 && hi-first <= uint64(len(d.Aliases))
}

// AllLocators returns this node's locators for all of SIRs.
func (d Domain) AllLocators() (all []netip.Prefix) {
	for _, locator := range d.Locators {
		for n := range 1 + len(d.Aliases) {
			all = append(all, AliasLocator(locator, n))
		}
	}
	return all
}

// AllLocators returns the mapping's locators, by whichever key they were given.
func (m ILAMapping) AllLocators() []netip.Prefix {
	if m.Locator.IsValid() {
		return []netip.Prefix{m.Locator}
	}
	return m.Locators
}

func (c *Config) checkDomain(used ilaPrefixes, d Domain) *fault {
	f := c.claim(used, "sir", d.SIR, "a SIR prefix")
	for i, alias := range d.Aliases {
		f = first(f, c.claim(used, at("aliases", i), alias, "a SIR prefix"))
	}
	for i, locator := range d.Locators {
		f = first(f, c.claim(used, at("locators", i), locator, locatorUse(d, 0)), d.checkAligned(at("locators", i), locator))
		for n := 1; n <= len(d.Aliases); n++ {
			f = first(f, c.claim(used, at("locators", i), AliasLocator(locator, n), locatorUse(d, n)))
		}
	}
	for i, addr := range d.Addresses {
		f = first(f, d.checkAddress(at("addresses", i), addr))
	}
	return f
}

func locatorUse(d Domain, n int) string {
	if n == 0 {
		return "a locator of the domain " + d.SIR.String()
	}
	return "a locator of the alias " + d.Aliases[n-1].String() + ", which takes a /64 after each of its domain's"
}

func (d Domain) checkAddress(key string, addr netip.Addr) *fault {
	_, id := ila.Split(addr)
	switch err := d.CheckIdentifier(addr); {
	case !d.SIR.Contains(addr):
		return faultf(key, addr, "not a SIR address of this domain; write one within %s", d.SIR)
	case err != nil:
		return faultf(key, addr, "%v", err)
	case d.Typed && ila.TypeOf(id) != ila.LocallyUnique:
		return faultf(key, addr, "its type is %s; a host's is locally unique, with a fifth group that starts with 2", ila.TypeOf(id))
	case len(d.Locators) == 0:
		return faultf(key, addr, "no packet could reach it; give this node a locator in the domain")
	}
	return nil
}

func (c *Config) validateNonLocals(used ilaPrefixes) *fault {
	check := func(n NonLocal) *fault { return c.checkNonLocal(used, n) }
	return first(
		entries("ila.nonlocal", c.ILA.NonLocals, check, "address", func(n NonLocal) netip.Addr { return n.Address }),
		entries("ila.nonlocal", c.ILA.NonLocals, check, "identifier", func(n NonLocal) netip.Addr { return n.Identifier }),
	)
}

func (c *Config) checkNonLocal(used ilaPrefixes, n NonLocal) *fault {
	if f := unicast("address", n.Address); f != nil {
		return f
	}
	if !n.Address.Is6() || !n.Address.IsGlobalUnicast() {
		return faultf("address", n.Address, "write a global or unique local IPv6 address")
	}
	if use, ok := used[netip.PrefixFrom(n.Address, 64).Masked()]; ok {
		return faultf("address", n.Address, "its /64 is %s; a non-local address lies outside those", use)
	}
	for i := range c.ILA.Tenants {
		if t := &c.ILA.Tenants[i]; t.IPv6.Contains(n.Address) {
			return faultf("address", n.Address, "inside the prefix of tenant %d, which has its own identifier for it; remove this entry", t.VNID)
		}
	}
	domain, ok := c.ILA.DomainOf(n.Identifier)
	if !ok || !c.ILA.Domains[domain].Typed {
		return faultf("identifier", n.Identifier, "in no typed domain; correct it, or set typed = true in its [[ila.domain]]")
	}
	if _, id := ila.Split(n.Identifier); ila.TypeOf(id) != ila.NonLocal {
		return faultf("identifier", n.Identifier, "its type is %s; start the fifth group with a, for type 5", ila.TypeOf(id))
	}
	if err := c.ILA.Domains[domain].CheckIdentifier(n.Identifier); err != nil {
		return faultf("identifier", n.Identifier, "%v", err)
	}
	return nil
}
