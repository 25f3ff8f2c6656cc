package main

import (
	"fmt"
	"net/netip"

	"cairn/bench/internal/measure"
	"cairn/internal/fib"
	"cairn/internal/ila"
	"cairn/internal/netaddr"
	"cairn/internal/rib"
)

// One virtual network has a port, with a system in the place of each of that
// port's next hops. The other port leads to the locators of all its other systems.
const (
	vnid         = 7
	localSystems = nextHops / ports
	tenantSubnet = firstLocatorSubnet + nextHops
	ownLocator   = tenantSubnet + 1
)

func tenantRows() (cases []measure.Case) {
	for _, f := range families {
		cases = append(cases,
			versus(fmt.Sprintf("tenant-%s-out-vs-plain", f), tenantOut(f, million), plain(f)),
			versus(fmt.Sprintf("tenant-%s-in-vs-plain", f), tenantIn(f, million), plain(f)))
	}
	return cases
}

// hopOn returns the nth of a port's next hops.
func hopOn(port, n int) int { return n%localSystems*ports + port }

// system returns the address of the nth tenant system, in 10.0.0.0/8 or the
// tenant's /96. The first few are local. None ends in a zero of a checksum.
func (f family) system(n int) netip.Addr {
	b := ipv6.addr(tenantSubnet, 0).As16()
	be.PutUint32(b[12:], uint32(10<<24|n/0xfffe<<16|(1+n%0xfffe)))
	return pick(f, netip.AddrFrom4([4]byte(b[12:])), netip.AddrFrom16(b))
}

// systemSIR returns a system's SIR address, of type 2 or 3.
func (f family) systemSIR(n int) netip.Addr {
	b, low := ipv6.addr(sirSubnet, 0).As16(), f.system(n).As16()
	be.PutUint32(b[8:], pick[uint32](f, 2, 3)<<29|vnid)
	copy(b[12:], low[12:])
	return netip.AddrFrom16(b)
}

// onWire returns a packet between two systems as the underlay carries it
// (appendix A.12). The adjustment counts from the upper half of the tenant's
// address, which for IPv4 is zero (5.4.1).
func (f family) onWire(from, to int, locator netip.Addr) datagram {
	original, upper := f.systemSIR(to).As16(), pick(f, netip.IPv6Unspecified(), f.system(to)).As16()
	copy(original[:8], upper[:])
	d := probe(translated(netip.AddrFrom16(original), locator))
	d.port = tenantUDPPort
	d.src, d.extra = pick(f, f.systemSIR(from), f.system(from)), pick[uint8](f, leastIPv4Data, 0)
	return d
}

// leastIPv4Data is what a UDP packet over IPv4 needs to fill the least frame.
const leastIPv4Data = leastFrame - ethernetSize - 20 - udpSize

// onLink returns the same packet as the tenant sees it.
func (f family) onLink(from, to int) datagram {
	d := probe(f.system(to))
	d.src, d.port = f.system(from), tenantUDPPort
	return d
}

// tenantOut is traffic from the local systems to so many others.
func tenantOut(f family, systems int) plan {
	const tenantPort, underlayPort = 0, 1
	home := func(n int) int { return hopOn(underlayPort, locatorOf(n)) }
	fill := func(t *tables) {
		routes := routesVia(rib.SourceBGP, fib.Translate, locator)
		domain := t.addTenant(f, tenantPort)
		for n := range localSystems {
			hop := hopOn(underlayPort, n)
			routes[hop].Domain = domain
			t.set(netip.PrefixFrom(locator(hop), 64), viaHop[ipv6][hop])
		}
		for n := range systems {
			t.set(netaddr.Host(f.systemSIR(localSystems+n)), routes[home(localSystems+n)])
		}
	}
	return betweenSystems(fill, systems, func(local, remote int) journey {
		return journey{f.onLink(local, remote), f.onWire(local, remote, locator(home(remote))).forwarded(), home(remote)}
	})
}

// tenantIn is the other direction.
func tenantIn(f family, systems int) plan {
	const tenantPort = 1
	return betweenSystems(func(t *tables) { t.addTenant(f, tenantPort) }, systems, func(local, remote int) journey {
		return journey{f.onWire(remote, local, ipv6.addr(ownLocator, 0)), f.onLink(remote, local).forwarded(), hopOn(tenantPort, local)}
	})
}

func betweenSystems(fill func(*tables), remotes int, trip func(local, remote int) journey) plan {
	return func() scenario {
		return scenario{fill: fill, traffic: func() func(int) journey {
			choose := spread(remotes)
			return func(i int) journey {
				remote, _ := choose(i)
				return trip(int(scramble(uint64(i))%localSystems), localSystems+remote)
			}
		}}
	}
}

// addTenant gives a port to the virtual network, and returns its domain.
func (t *tables) addTenant(f family, port int) uint32 {
	t.setLinks(false, port)
	sir, own := ipv6.subnet(sirSubnet), ipv6.subnet(ownLocator)
	upper, _ := ila.Split(sir.Addr())
	domain := t.SetDomain(sir, ila.NeutralMap)
	tenant := rib.Tenant{
		Tenant: fib.Tenant{
			VNID: vnid, Domain: domain, SIR: upper,
			IPv4: netip.PrefixFrom(ipv4.system(0), 8).Masked(), IPv6: netip.PrefixFrom(ipv6.system(0), 96).Masked(),
		},
		Interfaces: []int{port + 1}, Homes: map[netip.Addr]int{},
	}
	for n := range localSystems {
		tenant.Homes[f.system(n)] = port + 1
		t.check(t.SetNeighbor(port+1, f.system(n), gatewayMAC(hopOn(port, n)), false))
	}
	t.SetILA(&fib.ILA{Spaces: map[uint32]*fib.Space{domain: {Number: domain, Primary: upper, Domain: ila.Domain{
		SIR: upper, Checksum: ila.NeutralMap, Typed: true, Tenants: map[uint32]netip.Prefix{vnid: tenant.IPv6},
	}}}})
	route := rib.Route{Source: rib.SourceILA, Kind: fib.Domain, Domain: domain, Flags: fib.Indirect}
	t.set(unicastTenants(sir), route)
	route.Kind, route.Hops = fib.Restore, []rib.Hop{{Addr: own.Addr()}}
	t.set(unicastTenants(own), route)
	t.SetTenants([]rib.Tenant{tenant}, t.set)
	return domain
}

// unicastTenants returns the part of a /64 whose identifiers are of type 2 or 3.
func unicastTenants(prefix netip.Prefix) netip.Prefix {
	b := prefix.Addr().As16()
	b[8] = 2 << 5
	return netip.PrefixFrom(netip.AddrFrom16(b), 66)
}
