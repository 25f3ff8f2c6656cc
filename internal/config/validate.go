package config

import (
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"unicode"
)

const (
	maxSocketPath    = 107  // sun_path, less its terminator
	maxInterfaceName = 15   // IFNAMSIZ, less its terminator
	maxCPU           = 1023 // the last in an affinity mask
)

// validate checks the sections in order: each may rely on those before it.
func (c *Config) validate() *fault {
	for _, check := range []func() *fault{
		c.validateDaemon, c.validateDataplane, c.validateOverlay, c.validateILA, c.validateTenants, c.validateRoutes, c.validateEAF, c.validateBGP, c.validateClaims, c.validateAPT,
	} {
		if f := check(); f != nil {
			return f
		}
	}
	return nil
}

func (c *Config) validateDaemon() *fault {
	if len(c.API.Socket) > maxSocketPath {
		return faultf("api.socket", c.API.Socket, "too long for a Unix socket; use a path of at most %d bytes", maxSocketPath)
	}
	return first(
		filePath("state_dir", c.StateDir),
		filePath("api.socket", c.API.Socket),
		listenAddress("api.metrics", c.API.Metrics),
		oneOf("log.level", c.Log.Level, "debug", "info", "warn", "error"),
		oneOf("log.format", c.Log.Format, FormatConsole, FormatJSON),
	)
}

func (c *Config) validateDataplane() *fault {
	d := &c.Dataplane
	var f *fault
	switch {
	case len(d.Interfaces) == 0:
		f = faultf("interfaces", nil, `no interface is named; add interfaces = ["eth1"] under [dataplane]`)
	case len(d.Interfaces) > MaxInterfaces:
		f = faultf("interfaces", nil, "%d interfaces are too many; name at most %d", len(d.Interfaces), MaxInterfaces)
	case d.RingSize&(d.RingSize-1) != 0:
		f = faultf("ring_size", d.RingSize, "not a power of two; use one such as 1024, 2048 or 4096")
	}
	return first(f,
		each("interfaces", d.Interfaces, interfaceName),
		each("cpus", d.CPUs, func(key string, cpu int) *fault { return within(key, cpu, 0, maxCPU) }),
		oneOf("mode", d.Mode, ModeAuto, ModeZeroCopy, ModeCopy, ModeGeneric),
		oneOf("idle", d.Idle, IdleSleep, IdleSpin),
		within("ring_size", d.RingSize, 64, 32768),
		within("icmp_rate", d.ICMPRate, 1, 1_000_000),
	).under("dataplane")
}

func (c *Config) validateRoutes() *fault {
	return entries("route", c.Routes, c.checkRoute, "prefix", func(r Route) netip.Prefix { return r.Prefix })
}

// CheckRoute reports why r cannot be a static route under this configuration.
func (c *Config) CheckRoute(r Route) error { return c.checkRoute(r).orNil() }

func (c *Config) checkRoute(r Route) *fault {
	if f := first(
		routable("prefix", r.Prefix),
		oneOf("type", r.Type, RouteUnicast, RouteBlackhole, RouteUnreachable),
	); f != nil {
		return f
	}
	hasPath := len(r.Via) > 0 || r.Interface != ""
	switch {
	case r.Type != RouteUnicast && hasPath:
		return faultf("type", r.Type, "such a route has no next hop; remove via and interface, or remove type")
	case r.Type == RouteUnicast && !hasPath:
		return faultf("prefix", r.Prefix, `the route leads nowhere; add via or interface, or set type = "blackhole"`)
	case r.Interface != "" && !slices.Contains(c.Dataplane.Interfaces, r.Interface):
		return faultf("interface", r.Interface, "Cairn does not forward on it; add it to dataplane.interfaces, or name one of those")
	case slices.ContainsFunc(c.ILA.Domains, func(d Domain) bool {
		return !d.Typed && slices.Contains(append(d.SIRs(), d.AllLocators()...), r.Prefix)
	}):
		return faultf("prefix", r.Prefix, "it is also an ILA prefix, which outranks a route; remove one of them")
	}
	return each("via", r.Via, func(key string, via netip.Addr) *fault {
		if !via.IsLinkLocalUnicast() || checkAddr(via) != nil {
			return unicast(key, via)
		}
		if r.Interface == "" {
			return faultf(key, via, "a link-local next hop could be on any link; add interface to the route")
		}
		return nil
	})
}

func filePath(key, path string) *fault {
	if path == "" || strings.ContainsFunc(path, unicode.IsControl) || path != strings.TrimSpace(path) {
		return faultf(key, path, "not a usable path; write one with no control characters and no space at either end")
	}
	return nil
}

// listenAddress takes no name but localhost, so that starting needs no DNS.
func listenAddress(key, address string) *fault {
	if address == "" {
		return nil
	}
	host, port, _ := net.SplitHostPort(address) // an error leaves no port
	number, badPort := strconv.ParseUint(port, 10, 16)
	_, badHost := netip.ParseAddr(host)
	if badPort != nil || number == 0 || (badHost != nil && host != "" && host != "localhost") {
		return faultf(key, address, `not an IP address and a port; write one such as "127.0.0.1:9806" or "[::1]:9806"`)
	}
	return nil
}

func interfaceName(key, name string) *fault {
	odd := func(r rune) bool { return r == '/' || r == ':' || r == ' ' || !unicode.IsPrint(r) }
	if name == "" || len(name) > maxInterfaceName || strings.ContainsFunc(name, odd) {
		return faultf(key, name, "not an interface name; write it as `ip link` shows it, in at most %d bytes", maxInterfaceName)
	}
	return nil
}

func oneOf[T ~string](key string, value T, choices ...T) *fault {
	if slices.Contains(choices, value) {
		return nil
	}
	list := fmt.Sprintf("%q", choices[0])
	for i, choice := range choices[1:] {
		separator := ", "
		if i == len(choices)-2 {
			separator = " or "
		}
		list += fmt.Sprintf("%s%q", separator, choice)
	}
	return faultf(key, value, "not a known value; use %s", list)
}

func within[T int | uint16 | uint32](key string, value, low, high T) *fault {
	if value < low || value > high {
		return faultf(key, value, "out of range; use %d to %d", low, high)
	}
	return nil
}

// each checks every item of a list, and that none is repeated.
func each[T comparable](key string, items []T, check func(key string, item T) *fault) *fault {
	for i, item := range items {
		if f := check(at(key, i), item); f != nil {
			return f
		}
		if slices.Contains(items[:i], item) {
			return faultf(at(key, i), item, "listed twice; remove one")
		}
	}
	return nil
}

// entries checks every repeat of a section, and that no two have the same
// value for the key that identifies them.
func entries[T any, ID comparable](section string, items []T, check func(T) *fault, idKey string, id func(T) ID) *fault {
	seen := make(map[ID]bool, len(items))
	for i, item := range items {
		f := check(item)
		if f == nil && seen[id(item)] {
			f = faultf(idKey, id(item), "an earlier [[%s]] has the same %s; merge them, or remove one", section, idKey)
		}
		if f != nil {
			return f.under(at(section, i))
		}
		seen[id(item)] = true
	}
	return nil
}
