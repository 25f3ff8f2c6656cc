package config

import (
	"math"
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
	case o.Role != RoleClient && len(o.Locators) == 0:
		f = faultf("locators", nil, "none is given; list this node's underlay addresses")
	case o.Role != RoleClient && len(o.Prefixes) == 0:
		f = faultf("prefixes", nil, "none is given; list at least one virtual prefix")
	case o.Spread && o.Encapsulation == EncapsulationIP:
		f = faultf("spread", o.Spread, `plain IP has no port to vary; remove it, or set encapsulation = "udp"`)
	case o.GivenID == math.MaxUint32:
		f = badID(o.GivenID)
	case o.PathMTU != 0:
		f = within("path_mtu", o.PathMTU, minPathMTU, maxPathMTU)
	}
	f = first(
		oneOf("encapsulation", o.Encapsulation, EncapsulationUDP, EncapsulationIP),
		oneOf("redirect", o.Redirect, RedirectClient, RedirectServer, RedirectOff),
		f,
		each("prefixes", o.Prefixes, o.checkVP),
		each("locators", o.Locators, o.checkUnderlay),
	)
	if f != nil {
		return f.under("overlay")
	}
	return first(
		entries("overlay.mapping", o.Mappings, c.checkStaticEP, "prefix", func(m OverlayMapping) netip.Prefix { return m.Prefix }),
		o.validateServer(), c.validateClient(), o.validateCompanions(),
	)
}

func badID(id uint32) *fault { return within("id", id, 1, math.MaxUint32-1) }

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
	return first(o.checkUnderlay(key, server), o.checkFarEnd(key, server, "Server"))
}

func (o *Overlay) checkRelay(key string, relay netip.Addr) *fault {
	return first(o.checkUnderlay(key, relay), o.checkFarEnd(key, relay, "Relay"))
}

// checkFarEnd requires another node's address, which one of our locators can reach.
func (o *Overlay) checkFarEnd(key string, far netip.Addr, node string) *fault {
	if slices.Contains(o.Locators, far) {
		return faultf(key, far, "it is this node's own locator; give the %s's", node)
	}
	if !slices.ContainsFunc(o.Locators, func(own netip.Addr) bool { return own.Is4() == far.Is4() }) {
		return faultf(key, far, "this node has no %s locator to reach the %s from; add one to overlay.locators", family(far), node)
	}
	return nil
}

// checkInVP requires an end-user prefix to lie in a virtual prefix.
func (o *Overlay) checkInVP(key string, ep netip.Prefix) *fault {
	for _, vp := range o.Prefixes {
		if vp.Bits() <= ep.Bits() && vp.Contains(ep.Addr()) {
			return nil
		}
	}
	return faultf(key, ep, "outside every virtual prefix; correct it, or add one that covers it to overlay.prefixes")
}

func (o *Overlay) validateCompanions() *fault {
	taken := slices.Clone(o.Prefixes)
	claim := func(key string, vp netip.Prefix) *fault {
		if i := slices.IndexFunc(taken, vp.Overlaps); i >= 0 {
			return faultf(key, vp, "overlaps the virtual prefix %s; give each instance its own", taken[i])
		}
		taken = append(taken, vp)
		return routable(key, vp)
	}
	for i, c := range o.Companions {
		if len(c.Prefixes) == 0 {
			return faultf("prefixes", nil, "the list is empty; give the other instance's virtual prefixes").under(at("overlay.companion", i))
		}
		if f := each("prefixes", c.Prefixes, claim); f != nil {
			return f.under(at("overlay.companion", i))
		}
	}
	for i, c := range o.Companions {
		f := first(routable("companion", c.Companion), unicast("companion", c.Anycast()), o.checkFarEnd("companion", c.Anycast(), "other instance"))
		if j := slices.IndexFunc(taken, c.Companion.Overlaps); j >= 0 {
			f = faultf("companion", nil, "overlaps the virtual prefix %s, so would be tunnelled to itself; use an underlay prefix", taken[j])
		} else if !c.Companion.Contains(c.Anycast()) {
			f = faultf("companion", nil, "it has no room for the Relays' address, host 1; give the whole companion prefix")
		}
		if f != nil {
			f.value = c.Companion
			return f.under(at("overlay.companion", i))
		}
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
	switch {
	case c.Overlay == nil:
		return faultf("prefix", m.Prefix, "this node has no overlay; add an [overlay] section")
	case c.Overlay.Role == RoleServer, c.Overlay.Role == RoleClient:
		return faultf("prefix", m.Prefix, "a %s maps no prefixes to Servers; add it on the Relays", c.Overlay.Role)
	}
	if f := c.Overlay.checkInVP("prefix", m.Prefix); f != nil {
		return f
	}
	if len(m.Servers) == 0 {
		return faultf("servers", nil, "the list is empty; give the locator of at least one Server")
	}
	return each("servers", m.Servers, c.Overlay.checkServer)
}
