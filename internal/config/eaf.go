package config

import (
	"net/netip"
	"slices"
)

// EAF configures ETR Address Forwarding. The section alone makes an upgraded
// router, ETR makes an ETR, and mappings make an ITR.
type EAF struct {
	ETR        netip.Addr   `toml:"etr"`
	MinCoreMTU int          `toml:"min_core_mtu"`
	Interfaces []string     `toml:"interfaces"` // see AcceptsEAF and UnwrapsAtETR
	Mappings   []EAFMapping `toml:"mapping"`
}

// EAFMapping is a prefix and the ETR that serves it.
type EAFMapping struct {
	Prefix        netip.Prefix `toml:"prefix,required"`
	ETR           netip.Addr   `toml:"etr,required"`
	Encapsulation string       `toml:"encapsulation"`
}

// Values of EAFMapping.Encapsulation.
const (
	EAFInHeader = "eaf"
	EAFInIP     = "ip"
)

func (e *EAF) setDefaults() { e.MinCoreMTU = 1470 }

func (m *EAFMapping) setDefaults() { m.Encapsulation = EAFInHeader }

// AcceptsEAF reports whether EAF packets may arrive on an interface. They never
// may on a tenant's.
func (c *Config) AcceptsEAF(name string) bool {
	return c.EAF != nil && !c.servesTenant(name) && (len(c.EAF.Interfaces) == 0 || slices.Contains(c.EAF.Interfaces, name))
}

// UnwrapsAtETR reports whether those interfaces may also bring IP in IP. It hides
// its source from filters on the way, so they have to be named.
func (e *EAF) UnwrapsAtETR() bool { return len(e.Interfaces) > 0 }

func (c *Config) servesTenant(name string) bool {
	return slices.ContainsFunc(c.ILA.Tenants, func(t Tenant) bool { return slices.Contains(t.Interfaces, name) })
}

// MapsByEAF reports whether a mapping for prefix is EAF's and not the overlay's.
func (c *Config) MapsByEAF(prefix netip.Prefix) bool {
	return c.EAF != nil && (c.Overlay == nil || prefix.Addr().Is4() && !slices.ContainsFunc(c.Overlay.Prefixes, prefix.Overlaps))
}

func (c *Config) validateEAF() *fault {
	e := c.EAF
	if e == nil {
		return nil
	}
	var f *fault
	if e.ETR.IsValid() {
		f = etrAddress(e.ETR)
	}
	if c.APT != nil && slices.Contains(slices.Concat(c.APT.Addresses, c.APT.Anycast), e.ETR) {
		f = faultf("etr", e.ETR, "APT's tunnels end there too; give each its own address")
	}
	routed := make(map[netip.Prefix]bool, len(c.Routes))
	for _, r := range c.Routes {
		routed[r.Prefix] = true
	}
	check := func(m EAFMapping) *fault {
		if routed[m.Prefix] && m.ETR != e.ETR {
			return faultf("prefix", m.Prefix, "a [[route]] has the same prefix; remove one of them")
		}
		return c.checkEAFMapping(m)
	}
	return first(
		first(f, within("min_core_mtu", e.MinCoreMTU, 576, 65535), each("interfaces", e.Interfaces, c.checkEAFInterface)).under("eaf"),
		entries("eaf.mapping", e.Mappings, check, "prefix", func(m EAFMapping) netip.Prefix { return m.Prefix }),
	)
}

func (c *Config) checkEAFInterface(key, name string) *fault {
	switch {
	case !slices.Contains(c.Dataplane.Interfaces, name):
		return faultf(key, name, "Cairn does not forward on it; add it to dataplane.interfaces, or name one of those")
	case c.servesTenant(name):
		return faultf(key, name, "it is a tenant's, and carries nothing else; remove it")
	}
	return nil
}

// CheckEAFMapping reports why m cannot be a mapping under this configuration.
func (c *Config) CheckEAFMapping(m EAFMapping) error { return c.checkEAFMapping(m).orNil() }

func (c *Config) checkEAFMapping(m EAFMapping) *fault {
	switch f := routable("prefix", m.Prefix); {
	case f != nil:
		return f
	case c.EAF == nil:
		return faultf("prefix", m.Prefix, "this node does not speak EAF; add an [eaf] section")
	case !m.Prefix.Addr().Is4():
		return faultf("prefix", m.Prefix, "EAF carries only IPv4; map an IPv4 prefix")
	case !c.MapsByEAF(m.Prefix):
		return faultf("prefix", m.Prefix, "overlaps a virtual prefix of the overlay; map a prefix outside overlay.prefixes")
	}
	return first(etrAddress(m.ETR), oneOf("encapsulation", m.Encapsulation, EAFInHeader, EAFInIP))
}

// etrAddress requires an address that the header's 30 bits can hold.
func etrAddress(addr netip.Addr) *fault {
	if f := unicast("etr", addr); f != nil {
		return f
	}
	if !addr.Is4() {
		return faultf("etr", addr, "EAF carries only IPv4; give the ETR's IPv4 address")
	}
	if first := addr.As4()[0]; first == 0 || first >= 224 {
		return faultf("etr", addr, "not routable; use a unicast address outside 0.0.0.0/8 and 240.0.0.0/4")
	}
	if aligned := netip.PrefixFrom(addr, 30).Masked().Addr(); aligned != addr {
		return faultf("etr", addr, "the header holds only an ETR's top 30 bits; use a multiple of 4, such as %s", aligned)
	}
	return nil
}
