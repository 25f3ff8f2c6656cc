package config

import (
	"math"
	"net/netip"
	"slices"
	"time"
)

const (
	asTrans        = 23456 // stands in for four-byte AS numbers (RFC 6793)
	maxRestartTime = 4095  // seconds: twelve bits (RFC 4724, section 3)
	minHoldTime    = 3     // seconds (RFC 4271, section 4.2)
	maxPassword    = 80    // Linux's TCP_MD5SIG_MAXKEYLEN

	// Three times the Internet's table, and twice a full Server's.
	defaultMaxPrefixes = 4_000_000
)

func (c *Config) validateBGP() *fault {
	b := c.BGP
	if b == nil {
		return nil
	}
	var badID *fault
	if !b.RouterID.Is4() || b.RouterID.IsUnspecified() || b.RouterID.IsMulticast() {
		badID = faultf("router_id", b.RouterID, "not a router ID; write a unicast IPv4 address, even on an IPv6 network")
	}
	if f := first(
		asNumber(b.ASN),
		badID,
		within("port", b.Port, 1, math.MaxUint16),
		each("listen", b.Listen, func(key string, addr netip.Addr) *fault {
			if addr.IsUnspecified() {
				return nil
			}
			return sessionAddress(key, addr)
		}),
		seconds("restart_time", b.RestartTime, 1, maxRestartTime),
	); f != nil {
		return f.under("bgp")
	}
	if f := entries("bgp.neighbor", b.Neighbors, c.checkNeighbor, "address", func(n Neighbor) netip.Addr { return n.Address }); f != nil {
		return f
	}
	for i, n := range b.Neighbors {
		if n.hasLocator() && !n.Locator.IsValid() {
			b.Neighbors[i].Locator = n.Address
		}
	}
	return nil
}

func (c *Config) checkNeighbor(n Neighbor) *fault {
	return first(
		sessionAddress("address", n.Address),
		asNumber(n.ASN),
		oneOf("kind", n.Kind, KindTransit, KindServer, KindRelay, KindILA, KindMapper, KindEAF),
		within("port", n.Port, 1, math.MaxUint16),
		seconds("hold_time", n.HoldTime, minHoldTime, math.MaxUint16),
		c.checkKind(n),
		c.checkTransport(n),
	)
}

func (n Neighbor) hasLocator() bool { return n.Kind == KindServer || n.Kind == KindRelay }

// checkKind requires what the neighbour's policy depends on.
func (c *Config) checkKind(n Neighbor) *fault {
	switch role := c.Role(); {
	case !n.hasLocator() && n.Locator.IsValid():
		return faultf("locator", n.Locator, `only a Server or a Relay has a locator; remove it, or set kind = "server" or "relay"`)
	case role == RoleClient && n.Kind != KindTransit:
		return faultf("kind", n.Kind, `a Client joins the overlay without BGP; remove the neighbour, or use "transit"`)
	case role == RoleServer && n.Kind != KindTransit && n.Kind != KindRelay:
		return faultf("kind", n.Kind, `a Server peers only with Relays and the underlay; use "relay" or "transit", or set overlay.role = "gateway"`)
	case role == RoleServer && n.Kind == KindRelay && n.ASN == c.BGP.ASN:
		return faultf("asn", n.ASN, "a Server peers with its Relays over eBGP; give it a private AS of its own in bgp.asn")
	case role != RoleServer && n.Kind == KindRelay && n.ASN != c.BGP.ASN:
		return faultf("asn", n.ASN, "Relays share routes over iBGP; use this node's AS, %d, or another kind", c.BGP.ASN)
	case n.Kind == KindILA && len(c.ILA.Domains) == 0:
		return faultf("kind", n.Kind, "its mappings would belong to no domain; add an [[ila.domain]]")
	case n.Kind == KindEAF && c.EAF == nil:
		return faultf("kind", n.Kind, "its mappings need ETR Address Forwarding; add an [eaf] section")
	case n.Kind == KindServer && c.Overlay == nil:
		return faultf("kind", n.Kind, "a Server's prefixes need an overlay; add an [overlay] section")
	case n.Locator.IsValid() && c.Overlay == nil:
		return faultf("locator", n.Locator, "this node has no tunnels; remove it, or add an [overlay] section")
	case n.Kind == KindServer:
		return checkLocator(n, c.Overlay.checkServer)
	case n.Kind == KindRelay && (role.Serves() || n.Locator.IsValid()):
		return checkLocator(n, c.Overlay.checkRelay)
	}
	return nil
}

func checkLocator(n Neighbor, check func(key string, locator netip.Addr) *fault) *fault {
	if n.Locator.IsValid() {
		return check("locator", n.Locator)
	}
	f := check("address", n.Address)
	if f != nil {
		f.reason += ", or set locator on this neighbour"
	}
	return f
}

func (c *Config) checkTransport(n Neighbor) *fault {
	sameFamily := func(addr netip.Addr) bool { return addr.Is4() == n.Address.Is4() }
	switch {
	case len(n.Password) > maxPassword:
		return faultf("password", nil, "too long for TCP-MD5; use at most %d bytes", maxPassword)
	case n.TTLSecurity != 0 && n.Multihop != 0:
		return faultf("multihop", n.Multihop, "ttl_security already sets how far the peer may be; remove one of them")
	case n.Passive && len(c.BGP.Listen) > 0 && !slices.ContainsFunc(c.BGP.Listen, sameFamily):
		return faultf("passive", n.Passive, "nothing listens for this peer; add an %s address to bgp.listen", family(n.Address))
	case !n.LocalAddress.IsValid():
		return nil
	case !sameFamily(n.LocalAddress):
		return faultf("local_address", n.LocalAddress, "not of the peer's family; use an %s address", family(n.Address))
	}
	return sessionAddress("local_address", n.LocalAddress)
}

// sessionAddress allows loopback too, for a speaker on the same host.
func sessionAddress(key string, addr netip.Addr) *fault {
	if addr.IsLoopback() || addr.Is4() && addr.IsLinkLocalUnicast() {
		return nil
	}
	return unicast(key, addr)
}

func asNumber(asn uint32) *fault {
	if asn == 0 || asn == asTrans || asn == math.MaxUint32 {
		return faultf("asn", asn, "this AS number is reserved; use an assigned one, or a private one from 64512 to 65534")
	}
	return nil
}

func seconds(key string, d Duration, low, high int64) *fault {
	if t := time.Duration(d); t%time.Second != 0 || int64(t.Seconds()) < low || int64(t.Seconds()) > high {
		return faultf(key, d, `out of range; use whole seconds from "%ds" to "%ds"`, low, high)
	}
	return nil
}
