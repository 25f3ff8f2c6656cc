package config

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
)

const (
	maxLease = 30 * 24 * 3600 // seconds
	// A Client's AERO address holds the top 64 bits of its prefix (AERO 3.3).
	maxClientBits = 64
)

func (o *Overlay) validateServer() *fault {
	if f := first(each("relays", o.Relays, o.checkRelay), seconds("lease", o.Lease, 2, maxLease)); f != nil {
		return f.under("overlay")
	}
	locators := map[Endpoint]bool{}
	for i, client := range o.Clients {
		f := first(o.checkClientPrefixes("prefixes", client.Prefixes, o.Clients[:i]), o.checkClientLocator(client))
		if f == nil && locators[client.Locator.withPort()] {
			f = faultf("locator", client.Locator, "an earlier [[overlay.client]] has the same locator; merge them, or give each its own port")
		}
		if f != nil {
			return f.under(at("overlay.client", i))
		}
		locators[client.Locator.withPort()] = true
	}
	return nil
}

func (e Endpoint) withPort() Endpoint {
	const aeroPort = 8060
	if e.Port == 0 {
		e.Port = aeroPort
	}
	return e
}

// checkClientLocator allows one inside a virtual prefix: the Client may be nested.
func (o *Overlay) checkClientLocator(client StaticClient) *fault {
	addr := client.Locator.Addr
	switch {
	case client.Locator.Port != 0 && o.Encapsulation == EncapsulationIP:
		return faultf("locator", client.Locator, `plain IP has no ports; give the address alone, or set encapsulation = "udp"`)
	case slices.ContainsFunc(client.Prefixes, func(own netip.Prefix) bool { return own.Contains(addr) }):
		return faultf("locator", client.Locator, "a locator inside the Client's own prefix would be tunnelled to itself; use an underlay address")
	}
	return first(unicast("locator", addr), o.checkFarEnd("locator", addr, "Client"))
}

// CheckClientPrefixes reports why prefixes cannot be an enrolled Client's under
// this configuration.
func (c *Config) CheckClientPrefixes(prefixes []netip.Prefix) error {
	if !c.Role().Serves() {
		return errors.New(`this node is not a Server; set overlay.role = "server" or "gateway"`)
	}
	switch f := c.Overlay.checkClientPrefixes("", prefixes, c.Overlay.Clients); {
	case f == nil:
		return nil
	case f.value == nil:
		return errors.New(f.reason)
	default:
		return fmt.Errorf("%v: %s", f.value, f.reason)
	}
}

func (o *Overlay) checkClientPrefixes(key string, prefixes []netip.Prefix, others []StaticClient) *fault {
	if len(prefixes) == 0 {
		return faultf(key, nil, "the Client has no prefix; give it an IPv4 one, an IPv6 one, or both")
	}
	for i, prefix := range prefixes {
		if f := o.checkClientPrefix(prefix, prefixes[:i], others); f != nil {
			f.key = at(key, i)
			return f
		}
	}
	return nil
}

func (o *Overlay) checkClientPrefix(prefix netip.Prefix, earlier []netip.Prefix, others []StaticClient) *fault {
	for _, sibling := range earlier {
		if sibling.Addr().Is4() == prefix.Addr().Is4() {
			return faultf("", prefix, "a Client has one %s prefix at most; keep either this or %s", family(prefix.Addr()), sibling)
		}
	}
	if f := routable("", prefix); f != nil {
		return f
	}
	if prefix.Bits() > maxClientBits {
		return faultf("", prefix, "too long for an AERO address; use a /%d or shorter", maxClientBits)
	}
	for _, other := range others {
		if i := slices.IndexFunc(other.Prefixes, prefix.Overlaps); i >= 0 {
			return faultf("", prefix, "overlaps %s of an [[overlay.client]]; give each Client its own prefix", other.Prefixes[i])
		}
	}
	if len(o.Prefixes) == 0 { // a Client that will learn them
		return nil
	}
	return o.checkInVP("", prefix)
}
