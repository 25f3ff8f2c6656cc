package config

import (
	"net/netip"
	"slices"
	"time"

	"cairn/internal/ila"
)

// Network is a block of /64s that are assigned to devices and move with them (ILA 5.6.2).
type Network struct {
	Prefix   netip.Prefix     `toml:"prefix,required"`
	Checksum ila.Checksum     `toml:"checksum"`
	Locator  netip.Prefix     `toml:"locator"` // this node's; the bits from there to 64 are the index
	HoldDown Duration         `toml:"hold_down"`
	Mappings []NetworkMapping `toml:"mapping"`
}

// NetworkMapping is a device's /64, and the /64 of its node's locator and its index there.
type NetworkMapping struct {
	Prefix  netip.Prefix `toml:"prefix,required"`
	Locator netip.Prefix `toml:"locator,required"`
}

func (n *Network) setDefaults() {
	n.Checksum = ila.NeutralMapAuto
	n.HoldDown = Duration(5 * time.Minute)
}

// Hosts reports whether a mapping's locator is this node's.
func (n *Network) Hosts(m NetworkMapping) bool { return n.Locator.Contains(m.Locator.Addr()) }

// Blocks returns the prefixes that the networks set aside.
func (c ILA) Blocks() (blocks []netip.Prefix) {
	for _, n := range c.Networks {
		if blocks = append(blocks, n.Prefix); n.Locator.IsValid() {
			blocks = append(blocks, n.Locator)
		}
	}
	return blocks
}

// validateNetworks adds the devices' locators to what the domains use.
func (c *Config) validateNetworks(used ilaPrefixes) *fault {
	var blocks []netip.Prefix
	if c.Overlay != nil {
		blocks = slices.Clone(c.Overlay.Prefixes)
	}
	for prefix := range used {
		blocks = append(blocks, prefix)
	}
	block := func(key string, prefix netip.Prefix) *fault {
		if f := routable(key, prefix); f != nil {
			return f
		}
		if !prefix.Addr().Is6() || prefix.Bits() >= 64 {
			return faultf(key, prefix, "it must hold several /64s; write an IPv6 prefix of at most 63 bits")
		}
		if i := slices.IndexFunc(blocks, prefix.Overlaps); i >= 0 {
			return faultf(key, prefix, "overlaps %s, which has another use; choose a prefix apart from it", blocks[i])
		}
		blocks = append(blocks, prefix)
		return nil
	}
	for i, n := range c.ILA.Networks {
		f := first(block("prefix", n.Prefix), seconds("hold_down", n.HoldDown, 1, 7*24*3600))
		if n.Locator.IsValid() {
			f = first(f, block("locator", n.Locator))
		}
		if n.Checksum == ila.NeutralMap {
			f = first(f, faultf("checksum", n.Checksum, "a device's own interface identifier has no room for a C-bit; use neutral-map-auto"))
		}
		check := func(m NetworkMapping) *fault { return c.checkNetworkMapping(used, &n, m) }
		if f = first(f, entries("mapping", n.Mappings, check, "prefix", func(m NetworkMapping) netip.Prefix { return m.Prefix })); f != nil {
			return f.under(at("ila.network", i))
		}
	}
	return nil
}

func (c *Config) checkNetworkMapping(used ilaPrefixes, n *Network, m NetworkMapping) *fault {
	if m.Prefix.Bits() != 64 || !n.Prefix.Contains(m.Prefix.Addr()) {
		return faultf("prefix", m.Prefix, "not one of the network's /64s; write a /64 within %s", n.Prefix)
	}
	if !n.Hosts(m) && slices.ContainsFunc(c.ILA.Blocks(), m.Locator.Overlaps) {
		return faultf("locator", m.Locator, "inside a network's prefix, or another network's locator; give the device's node and its index there")
	}
	return c.claim(used, "locator", m.Locator, "the locator and index of "+m.Prefix.String())
}
