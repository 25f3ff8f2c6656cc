package rig

import (
	"net/netip"
	"testing"

	"cairn/internal/fib"
	"cairn/internal/ila"
	"cairn/internal/netaddr"
	"cairn/internal/rib"
	"cairn/internal/stats"
)

// The subnets. The first three are on the ports of the same number, where the
// router is host 1 and hosts 2 to 5 are known neighbours.
const (
	WAN = iota
	Core
	Narrow
	Ports // the number of ports

	Outside  = 10 // behind the gateway on WAN
	Far      = 11 // behind the gateway on Core
	Thin     = 12 // behind the gateway on Narrow
	BehindA  = 16 // the end-user prefix of ServerA
	BehindB  = 17 // the end-user prefix of ServerB
	NoEP     = 18 // in a virtual prefix, with no Server
	SIR      = 20
	Locator  = 21 // the router's own ILA locator
	Unrouted = 99
)

// MTUs has the MTU of each port.
var MTUs = [Ports]int{1500, 1700, 1280}

// The hosts. The Servers are on Core.
const (
	Router = 1 + iota
	Gateway
	ServerA
	ServerB
	Stranger
	Absent // has no neighbour entry
)

// Family is an IP version.
type Family int

// The families.
const (
	V4 Family = 4
	V6 Family = 6
)

// Families lists both.
var Families = []Family{V4, V6}

// Addr returns 198.18.subnet.host or 2001:db8:subnet::host.
func (f Family) Addr(subnet, host int) netip.Addr {
	if f == V4 {
		return netip.AddrFrom4([4]byte{198, 18, byte(subnet), byte(host)})
	}
	return netip.AddrFrom16([16]byte{0x20, 1, 0xd, 0xb8, 5: byte(subnet), 15: byte(host)})
}

// Prefix returns a subnet's /24 or /64.
func (f Family) Prefix(subnet int) netip.Prefix {
	return netip.PrefixFrom(f.Addr(subnet, 0), f.Pick(24, 64))
}

// Pick returns the value for this family.
func (f Family) Pick(v4, v6 int) int {
	if f == V4 {
		return v4
	}
	return v6
}

// MAC returns the address of a host on a port's link.
func MAC(port, host int) [6]byte { return [6]byte{2, 0, 0, 0, byte(port), byte(host)} }

// Overlay says how the router tunnels.
type Overlay struct {
	Outer   Family // IPv4 if unset
	PlainIP bool
	PathMTU int
}

// Network is the router's tables. Changes count from the next Commit.
type Network struct {
	Overlay
	RIB *rib.RIB
	tb  testing.TB

	links map[int]rib.Link
	ports [fib.MaxPorts]fib.Port
}

// NewNetwork builds the tables for the subnets above, all but those of ILA.
func NewNetwork(tb testing.TB, o Overlay) *Network {
	o.Outer = max(o.Outer, V4)
	n := &Network{Overlay: o, RIB: rib.New(func(int, netip.Addr) {}), tb: tb, links: map[int]rib.Link{}}
	tb.Cleanup(n.RIB.Close)
	for port, mtu := range MTUs {
		n.links[port+1] = rib.Link{Port: port, MAC: MAC(port, Router), MTU: mtu, Up: true}
		n.ports[port] = fib.Port{Addr4: V4.Addr(port, Router), Addr6: V6.Addr(port, Router)}
	}
	n.must(n.RIB.SetLinks(n.links, n.ports))
	n.RIB.SetOverlay(rib.Overlay{Locators: []netip.Addr{o.Outer.Addr(Core, Router)}, UDP: !o.PlainIP, PathMTU: o.PathMTU})
	tunnels := fib.UDP
	if o.PlainIP {
		tunnels = fib.IPinIP
	}
	for _, f := range Families {
		for port := range Ports {
			n.Set(netaddr.Host(f.Addr(port, Router)), rib.Route{Source: rib.SourceLocal, Kind: fib.Local, Flags: tunnels})
			n.Set(f.Prefix(port), rib.Route{Source: rib.SourceConnected, Kind: fib.Forward, Hops: []rib.Hop{{Link: port + 1}}})
			for host := Gateway; host < Absent; host++ {
				n.Neighbor(f, port, host)
			}
			n.Route(f.Prefix(Outside+port), fib.Forward, f.Addr(port, Gateway))
		}
		n.Route(f.Prefix(BehindA), fib.Tunnel, o.Outer.Addr(Core, ServerA))
		n.Route(f.Prefix(BehindB), fib.Tunnel, o.Outer.Addr(Core, ServerB))
		n.Set(f.Prefix(NoEP), rib.Route{Source: rib.SourceVP, Kind: fib.Reject, Reason: stats.DropNoEP})
	}
	n.Commit()
	return n
}

// Set adds any route.
func (n *Network) Set(prefix netip.Prefix, route rib.Route) { n.must(n.RIB.Set(prefix, route)) }

// Route adds a configured route. A Translate is in the first ILA domain.
func (n *Network) Route(prefix netip.Prefix, kind fib.Kind, via ...netip.Addr) {
	route := rib.Route{Source: rib.SourceConfig, Kind: kind}
	for _, addr := range via {
		route.Hops = append(route.Hops, rib.Hop{Addr: addr})
	}
	n.Set(prefix, route)
}

// Distrust makes a port one from which no tenant's source is believed.
func (n *Network) Distrust(port int) {
	n.ports[port].Untrusted = true
	n.must(n.RIB.SetLinks(n.links, n.ports))
}

// Seal makes a port one that leads only to the underlay.
func (n *Network) Seal(port int) {
	n.ports[port].Sealed = true
	n.must(n.RIB.SetLinks(n.links, n.ports))
}

// Unnumber leaves a port with no source for its errors.
func (n *Network) Unnumber(port int) {
	n.ports[port].Addr4, n.ports[port].Addr6 = netip.Addr{}, netip.Addr{}
	n.must(n.RIB.SetLinks(n.links, n.ports))
}

// Neighbor makes a host's MAC address known.
func (n *Network) Neighbor(f Family, port, host int) {
	n.must(n.RIB.SetNeighbor(port+1, f.Addr(port, host), MAC(port, host), false))
}

// Domain adds an ILA domain in which the router has the subnet Locator.
func (n *Network) Domain(sir netip.Prefix, mode ila.Checksum) {
	domain := n.RIB.SetDomain(sir, mode)
	n.Set(sir, rib.Route{Source: rib.SourceILA, Kind: fib.Domain, Domain: domain})
	own := []rib.Hop{{Addr: V6.Addr(Locator, 0)}}
	n.Set(V6.Prefix(Locator), rib.Route{Source: rib.SourceILA, Kind: fib.Restore, Domain: domain, Hops: own})
}

// Commit publishes the changes, and whatever background work they cause.
func (n *Network) Commit() {
	for n.must(n.RIB.Commit()); n.RIB.Untidy(); n.must(n.RIB.Commit()) {
		n.must(n.RIB.Tidy())
	}
}

func (n *Network) must(err error) {
	n.tb.Helper()
	if err != nil {
		n.tb.Fatal(err)
	}
}

// Tunnel returns the packet in which a host on Core sends inner to the router.
func (o Overlay) Tunnel(from int, inner []byte) Packet {
	p := Packet{Src: o.Outer.Addr(Core, from), Dst: o.Outer.Addr(Core, Router), TTL: 50, Payload: inner}
	switch {
	case !o.PlainIP:
		p.Proto, p.SrcPort, p.DstPort, p.NoChecksum = UDP, 8060, 8060, true
	case inner[0]>>4 == 6:
		p.Proto = 41
	default:
		p.Proto = 4
	}
	return p
}

// Overhead returns the bytes that a tunnel adds.
func (o Overlay) Overhead() int {
	if o.PlainIP {
		return o.Outer.Pick(20, 40)
	}
	return o.Outer.Pick(28, 48)
}
