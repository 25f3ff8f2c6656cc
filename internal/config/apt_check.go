package config

import (
	"maps"
	"math"
	"net/netip"
	"slices"
	"time"
)

const (
	maxETRs         = 64
	secondsInDay    = 24 * 60 * 60
	maxAPTEntries   = 1 << 24
	refreshesPerTTL = 3 // appendix A
)

func (a *APT) setDefaults() {
	a.CacheSize, a.MaxPins = 65536, 1<<20
	a.TTL, a.Retry, a.Refresh = Duration(5*time.Minute), Duration(30*time.Second), Duration(24*time.Hour)
}

func (m *APTMapping) setDefaults() { m.TTLHours = 72 }

// aptRoleKeys has the keys of [apt] that only one role takes.
var aptRoleKeys = map[string]APTRole{
	"mappers": APTTunnelRouter, "cache_size": APTTunnelRouter, "user": APTTunnelRouter,
	"routers": APTMapper, "ttl": APTMapper, "retry": APTMapper, "refresh": APTMapper, "prefer": APTMapper,
	"require_signatures": APTMapper, "max_pins": APTMapper, "mapping": APTMapper,
}

// fitAPTRole refuses the other role's keys.
func (c *Config) fitAPTRole(file map[string]any) *fault {
	if c.APT == nil {
		return nil
	}
	if f := oneOf("apt.role", c.APT.Role, APTTunnelRouter, APTMapper); f != nil {
		return f
	}
	written, _ := file["apt"].(map[string]any) // bind has checked every shape
	for _, key := range slices.Sorted(maps.Keys(written)) {
		if role, limited := aptRoleKeys[key]; limited && role != c.APT.Role {
			return faultf(join("apt", key), nil, "not for a %s, only for a %s; remove it, or change apt.role", c.APT.Role, role)
		}
	}
	return nil
}

// fixedInAPT reports whether a key is [apt] itself, or a part that needs a restart.
func fixedInAPT(key string) bool {
	return slices.Contains([]string{"apt", "apt.role", "apt.addresses", "apt.anycast"}, key)
}

func (c *Config) validateAPT() *fault {
	a := c.APT
	if a == nil {
		return nil
	}
	f := first(
		onePerFamily("addresses", a.Addresses),
		onePerFamily("anycast", a.Anycast),
		each("anycast", a.Anycast, a.checkPeer),
		each("user_interfaces", a.UserInterfaces, c.checkAPTPort),
		each("border_interfaces", a.BorderInterfaces, func(key, name string) *fault {
			if slices.Contains(a.UserInterfaces, name) {
				return faultf(key, name, "it is also a user interface, and a border leads to another provider; keep it in one list")
			}
			return c.checkAPTPort(key, name)
		}),
	)
	switch {
	case f != nil:
		return f.under("apt")
	case a.IsMapper():
		return a.validateMapper()
	}
	return a.validateTunnelRouter()
}

func (a *APT) validateTunnelRouter() *fault {
	f := first(
		nonEmpty("mappers", a.Mappers, "the mappers' own addresses, from which alone mappings are taken"),
		each("mappers", a.Mappers, a.checkPeer),
		within("cache_size", a.CacheSize, 1, maxAPTEntries),
	)
	return first(f.under("apt"), entries("apt.user", a.Users, a.checkUser, "prefix", func(u APTUser) netip.Prefix { return u.Prefix }))
}

func (a *APT) validateMapper() *fault {
	f := first(
		nonEmpty("routers", a.Routers, "prefixes that hold the addresses of the tunnel routers that this mapper answers"),
		each("routers", a.Routers, routable),
		each("prefer", a.Prefer, routable),
		seconds("ttl", a.TTL, 1, secondsInDay),
		seconds("retry", a.Retry, 1, secondsInDay),
		seconds("refresh", a.Refresh, 1, 7*secondsInDay), // section 8
		within("max_pins", a.MaxPins, 1, maxAPTEntries),
	)
	return first(f.under("apt"), entries("apt.mapping", a.Mappings, a.checkMapping, "prefix", func(m APTMapping) netip.Prefix { return m.Prefix }))
}

func nonEmpty[T any](key string, list []T, wanted string) *fault {
	if len(list) == 0 {
		return faultf(key, nil, "none is given; list %s", wanted)
	}
	return nil
}

func onePerFamily(key string, addrs []netip.Addr) *fault {
	return first(nonEmpty(key, addrs, "an IPv4 address, an IPv6 address, or one of each"), each(key, addrs, func(key string, addr netip.Addr) *fault {
		if earlier := addrs[slices.IndexFunc(addrs, sameFamilyAs(addr))]; earlier != addr {
			return faultf(key, addr, "%s is already the %s address; keep one of them", earlier, family(addr))
		}
		return unicast(key, addr)
	}))
}

func sameFamilyAs(addr netip.Addr) func(netip.Addr) bool {
	return func(other netip.Addr) bool { return other.Is4() == addr.Is4() }
}

func (a *APT) checkPeer(key string, addr netip.Addr) *fault {
	switch {
	case slices.Contains(a.Addresses, addr):
		return faultf(key, addr, "it is also in apt.addresses, which are this node's alone; use another address")
	case !slices.ContainsFunc(a.Addresses, sameFamilyAs(addr)):
		return faultf(key, addr, "this node has no %s address in transit space; add one to apt.addresses", family(addr))
	}
	return unicast(key, addr)
}

func (c *Config) checkAPTPort(key, name string) *fault {
	if !slices.Contains(c.Dataplane.Interfaces, name) {
		return faultf(key, name, "Cairn does not forward on it; add it to dataplane.interfaces, or name one of those")
	}
	return nil
}

func (a *APT) checkUser(u APTUser) *fault {
	if u.KeyFile == "" {
		return a.checkUserPrefix(u.Prefix)
	}
	return first(a.checkUserPrefix(u.Prefix), filePath("key_file", u.KeyFile))
}

func (a *APT) checkUserPrefix(prefix netip.Prefix) *fault {
	for _, addr := range slices.Concat(a.Addresses, a.Anycast, a.Mappers) {
		if prefix.Contains(addr) {
			return faultf("prefix", prefix, "it holds the transit address %s; keep user space and transit space apart", addr)
		}
	}
	return routable("prefix", prefix)
}

func (a *APT) checkMapping(m APTMapping) *fault {
	var f *fault
	switch least := math.Ceil(refreshesPerTTL * time.Duration(a.Refresh).Hours()); {
	case float64(m.TTLHours) < least:
		f = faultf("ttl_hours", m.TTLHours, "less than three times apt.refresh; use at least %.0f, or refresh more often", least)
	case len(m.ETRs) == 0 || len(m.ETRs) > maxETRs:
		f = faultf("etrs", nil, `a mapping has 1 to %d; write them as [{address = "192.0.2.1", priority = 1}]`, maxETRs)
	}
	return first(a.checkUserPrefix(m.Prefix), f, m.checkETRs())
}

func (m APTMapping) checkETRs() *fault {
	check := func(etr APTETR) *fault {
		if m.Prefix.Contains(etr.Address) {
			return faultf("address", etr.Address, "an ETR inside %s would be tunnelled to itself; use its address in transit space", m.Prefix)
		}
		return unicast("address", etr.Address)
	}
	return entries("etrs", m.ETRs, check, "address", func(etr APTETR) netip.Addr { return etr.Address })
}

// Usable reports whether packets could follow a mapping that another mapper sent.
func (m APTMapping) Usable() bool {
	return len(m.ETRs) <= maxETRs && first(routable("prefix", m.Prefix), m.checkETRs()) == nil
}
