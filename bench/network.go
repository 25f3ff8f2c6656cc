package main

import (
	"fmt"
	"net/netip"

	"cairn/internal/fib"
	"cairn/internal/netaddr"
	"cairn/internal/rib"
)

// The router has two ports. Traffic arrives on the first, and leaves for 64
// next hops that alternate between the two.
const (
	ports    = 2
	nextHops = 64
	mtu      = 1500
	million  = 1_000_000
)

// family is an IP version.
type family int

const (
	ipv4 family = iota
	ipv6
)

var families = []family{ipv4, ipv6}

func (f family) String() string { return pick(f, "v4", "v6") }

func pick[T any](f family, v4, v6 T) T {
	if f == ipv4 {
		return v4
	}
	return v6
}

func familyOf(addr netip.Addr) family {
	if addr.Is4() {
		return ipv4
	}
	return ipv6
}

// The subnets after those of the ports.
const (
	senderSubnet = ports + iota
	serverSubnet
	probeSubnet
	sirSubnet
	firstLocatorSubnet
)

// addr returns 198.18.subnet.host or 2001:db8:subnet::host.
func (f family) addr(subnet, host int) netip.Addr {
	if f == ipv4 {
		return netip.AddrFrom4([4]byte{198, 18, byte(subnet), byte(host)})
	}
	return netip.AddrFrom16([16]byte{0x20, 1, 0xd, 0xb8, 5: byte(subnet), 15: byte(host)})
}

func (f family) subnet(n int) netip.Prefix { return netip.PrefixFrom(f.addr(n, 0), pick(f, 24, 64)) }

func (f family) router(port int) netip.Addr { return f.addr(port, 254) }

func (f family) gateway(hop int) netip.Addr { return f.addr(portOf(hop), 1+hop) }

func portOf(hop int) int { return hop % ports }

func routerMAC(port int) [6]byte { return [6]byte{2, 4: 1, 5: byte(port)} }

func gatewayMAC(hop int) [6]byte { return [6]byte{2, 4: 2, 5: byte(hop)} }

// scramble is a fixed stand-in for a random choice.
func scramble(x uint64) uint64 {
	for range 3 {
		x = (x ^ x>>31 + 1) * 0x9e3779b97f4a7c15
	}
	return x ^ x>>32
}

// routesVia returns a route through each of 64 addresses.
func routesVia(source rib.Source, kind fib.Kind, addr func(int) netip.Addr) []rib.Route {
	routes := make([]rib.Route, nextHops)
	for i := range routes {
		routes[i] = rib.Route{Source: source, Kind: kind, Hops: []rib.Hop{{Addr: addr(i)}}}
	}
	return routes
}

// viaHop has a route for each family and next hop.
var viaHop = [...][]rib.Route{
	ipv4: routesVia(rib.SourceBGP, fib.Forward, ipv4.gateway),
	ipv6: routesVia(rib.SourceBGP, fib.Forward, ipv6.gateway),
}

// tables fills a RIB as the daemon does, in batches, and keeps the first error.
type tables struct {
	*rib.RIB
	population *population // of a Server
	userPort   bool        // the first port leads to an APT user network
	changes    int
	err        error
}

// newTables returns a RIB with the links and neighbours, and what fill adds.
func newTables(fill func(*tables)) (*tables, error) {
	t := &tables{RIB: rib.New(func(int, netip.Addr) {})}
	t.setLinks(false, rib.NoPort)
	for _, f := range families {
		for port := range ports {
			t.set(netaddr.Host(f.router(port)), rib.Route{Source: rib.SourceLocal, Kind: fib.Local, Flags: fib.UDP})
			t.set(f.subnet(port), rib.Route{Source: rib.SourceConnected, Kind: fib.Forward, Hops: []rib.Hop{{Link: port + 1}}})
		}
		for hop := range nextHops {
			t.check(t.SetNeighbor(portOf(hop)+1, f.gateway(hop), gatewayMAC(hop), false))
		}
	}
	fill(t)
	if t.commit(); t.err != nil {
		t.Close()
		return nil, fmt.Errorf("fill the tables: %w", t.err)
	}
	return t, nil
}

// setLinks gives the router its ports. A Server's carry nothing but tunnels,
// and one may be a tenant's.
func (t *tables) setLinks(server bool, tenantPort int) {
	links, own := map[int]rib.Link{}, [fib.MaxPorts]fib.Port{}
	for port := range ports {
		links[port+1] = rib.Link{Port: port, MAC: routerMAC(port), MTU: mtu, Up: true, Underlay: server, Tenant: port == tenantPort}
		own[port] = fib.Port{Addr4: ipv4.router(port), Addr6: ipv6.router(port), Sealed: server, User: t.userPort && port == 0}
	}
	t.check(t.SetLinks(links, own))
}

func (t *tables) check(err error) {
	if t.err == nil {
		t.err = err
	}
}

func (t *tables) set(prefix netip.Prefix, route rib.Route) { t.changed(t.Set(prefix, route)) }

// changed takes the outcome of one change.
func (t *tables) changed(err error) {
	const batch = 4096
	t.check(err)
	if t.changes++; t.changes%batch == 0 {
		t.check(t.Commit())
	}
}

// commit publishes the changes, and whatever background work they cause.
func (t *tables) commit() {
	for t.check(t.Commit()); t.err == nil && t.Untidy(); t.check(t.Commit()) {
		t.check(t.Tidy())
	}
}
