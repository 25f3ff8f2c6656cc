package config

import (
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
