package config

import (
	"net/netip"
	"slices"
)

// Bounds of overlay.path_mtu: IPv6's least MTU, and IP's largest packet.
const (
	minPathMTU = 1280
	maxPathMTU = 65535
)

func (c *Config) validateOverlay() *fault {
	o := c.Overlay
	if o == nil {
		return nil
	}
	var f *fault
	switch {
	case len(o.Locators) == 0:
		f = faultf("locators", nil, "the list is empty; give this node's underlay address")
	case len(o.Prefixes) == 0:
		f = faultf("prefixes", nil, "the list is empty; give at least one virtual prefix")
	case o.PathMTU != 0:
		f = within("path_mtu", o.PathMTU, minPathMTU, maxPathMTU)
	}
	f = first(
		oneOf("role", o.Role, RoleRelay),
		oneOf("encapsulation", o.Encapsulation, EncapsulationUDP, EncapsulationIP),
		f,
		each("prefixes", o.Prefixes, o.checkVP),
		each("locators", o.Locators, o.checkUnderlay),
	)
	if f != nil {
		return f.under("overlay")
	}
	return entries("overlay.mapping", o.Mappings, c.checkStaticEP, "prefix", func(m OverlayMapping) netip.Prefix { return m.Prefix })
}

func (o *Overlay) checkVP(key string, vp netip.Prefix) *fault {
	for _, earlier := range o.Prefixes[:slices.Index(o.Prefixes, vp)] {
		if earlier.Overlaps(vp) {
			return faultf(key, vp, "overlaps the virtual prefix %s; keep only the shorter one", earlier)
		}
	}
	return routable(key, vp)
}

// checkUnderlay requires a tunnel's end to be reachable without the tunnel.
func (o *Overlay) checkUnderlay(key string, locator netip.Addr) *fault {
	for _, vp := range o.Prefixes {
		if vp.Contains(locator) {
			return faultf(key, locator, "a locator inside the virtual prefix %s would be tunnelled to itself; use an underlay address", vp)
		}
	}
	return unicast(key, locator)
}

func (o *Overlay) checkServer(key string, server netip.Addr) *fault {
	if f := o.checkUnderlay(key, server); f != nil {
		return f
	}
	if slices.Contains(o.Locators, server) {
		return faultf(key, server, "it is this node's own locator; give the Server's")
	}
	if !slices.ContainsFunc(o.Locators, func(own netip.Addr) bool { return own.Is4() == server.Is4() }) {
		return faultf(key, server, "this node has no %s locator to reach the Server from; add one to overlay.locators", family(server))
	}
	return nil
}

// checkStaticEP also refuses a prefix that the file both maps and routes.
func (c *Config) checkStaticEP(m OverlayMapping) *fault {
	if slices.ContainsFunc(c.Routes, func(r Route) bool { return r.Prefix == m.Prefix }) {
		return faultf("prefix", m.Prefix, "a [[route]] has the same prefix; remove one of them")
	}
	return c.checkOverlayMapping(m)
}

// CheckOverlayMapping reports why m cannot be an end-user prefix and its
// Servers under this configuration.
func (c *Config) CheckOverlayMapping(m OverlayMapping) error { return c.checkOverlayMapping(m).orNil() }

func (c *Config) checkOverlayMapping(m OverlayMapping) *fault {
	if f := routable("prefix", m.Prefix); f != nil {
		return f
	}
	covers := func(vp netip.Prefix) bool { return vp.Bits() <= m.Prefix.Bits() && vp.Contains(m.Prefix.Addr()) }
	switch {
	case c.Overlay == nil:
		return faultf("prefix", m.Prefix, "this node has no overlay; add an [overlay] section")
	case !slices.ContainsFunc(c.Overlay.Prefixes, covers):
		return faultf("prefix", m.Prefix, "outside every virtual prefix; correct it, or add one that covers it to overlay.prefixes")
	case len(m.Servers) == 0:
		return faultf("servers", nil, "the list is empty; give the locator of at least one Server")
	}
	return each("servers", m.Servers, c.Overlay.checkServer)
}
