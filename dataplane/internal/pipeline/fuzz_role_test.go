package pipeline_test

import (
	"fmt"
	"net/netip"
	"testing"

	"cairn/dataplane/internal/pipeline/rig"
	"cairn/internal/fib"
	"cairn/internal/ila"
	"cairn/internal/netaddr"
	"cairn/internal/rib"
	"cairn/internal/stats"
)

// A role is the router's tables, and what a script makes its packets of.
type role struct {
	name    string
	network *rig.Network
	samples []sample
	tunnels []rig.Packet // outer headers
	etrs    []netip.Addr // set if the router speaks EAF
	// unsummed says that sound packets may leave with a wrong transport checksum,
	// as ILA's no-action has it, and neutral-map for a locator with no C-bit.
	unsummed bool
}

// A sample is a packet, and the port that it usually comes by.
type sample struct {
	port int
	ip   []byte
}

var overlays = []rig.Overlay{
	{Outer: rig.V4}, {Outer: rig.V6, PathMTU: 1700}, {Outer: rig.V4, PlainIP: true, PathMTU: 1400}, {Outer: rig.V6, PlainIP: true},
}

func allRoles(tb testing.TB) []*role {
	roles := []*role{routerRole(tb), hostRole(tb), eafRole(tb), groupRole(tb), deviceRole(tb), tenantRole(tb, false), tenantRole(tb, true)}
	for i, o := range overlays {
		roles = append(roles, relayRole(tb, o), serverRole(tb, o), ilaRole(tb, ila.Checksum(i)))
	}
	for i, f := range rig.Families {
		roles = append(roles, clientRole(tb, overlays[i]), aptRole(tb, f, false), aptRole(tb, f, true),
			typedRole(tb, []ila.Checksum{ila.NeutralMap, ila.AdjustTransport}[i]))
	}
	return roles
}

func newRole(name string, r *rig.Rig) *role {
	return &role{name: name, network: r.Network, tunnels: []rig.Packet{r.Tunnel(rig.ServerA, []byte{0}), r.Tunnel(rig.Stranger, []byte{0})}}
}

func (r *role) add(port int, packets ...rig.Packet) {
	for _, p := range packets {
		r.samples = append(r.samples, sample{port, p.Bytes()})
	}
}

// addTo adds packets from WAN to a host of each subnet, and their like out of a
// tunnel from each sender.
func (r *role) addTo(host int, subnets []int, senders ...int) {
	for _, f := range rig.Families {
		for _, subnet := range subnets {
			p := f.To(subnet, host, 100)
			r.add(rig.WAN, p)
			for _, from := range senders {
				r.add(rig.Core, r.network.Tunnel(from, p.Bytes()))
			}
		}
	}
}

func (r *role) addControl(senders ...int) {
	solicit := datagram(netip.MustParseAddr("fe80::9"), netip.MustParseAddr("ff02::2"), 64)
	for _, from := range senders {
		r.add(rig.Core, r.network.Tunnel(from, solicit.Bytes()))
	}
}

func routerRole(tb testing.TB) *role {
	const multipath, waiting, rejects = 40, 41, 42
	n := rig.New(tb, rig.Overlay{})
	r := newRole("router", n)
	n.Unnumber(rig.Narrow)
	for _, f := range rig.Families {
		n.Route(f.Prefix(multipath), fib.Forward, f.Addr(rig.Core, rig.Gateway), f.Addr(rig.Narrow, rig.Gateway))
		n.Route(f.Prefix(waiting), fib.Forward, f.Addr(rig.Narrow, rig.Absent))
		for i, reason := range []stats.Drop{stats.DropBlackhole, stats.DropUnreachable, stats.DropProhibited, stats.DropNoPort} {
			n.Set(f.Prefix(rejects+i), rib.Route{Source: rib.SourceConfig, Kind: fib.Reject, Reason: reason})
		}
		if err := n.RIB.SetNeighbor(rig.Core+1, f.Addr(rig.Core, rig.Stranger), rig.MAC(rig.Core, rig.Stranger), true); err != nil {
			tb.Fatal(err)
		}
	}
	r.addTo(rig.Absent, []int{rig.Far, rig.Thin, rig.Core, rig.Unrouted, multipath, waiting, rejects, rejects + 1, rejects + 2, rejects + 3})
	r.addTo(rig.Stranger, []int{rig.Core})
	r.add(rig.WAN, datagram(netip.MustParseAddr("fe80::2"), visitor, 100))
	return r
}

// hostRole has the packets that the host sends and gets through a Relay's pipeline.
func hostRole(tb testing.TB) *role {
	r := newRole("host", rig.New(tb, rig.Overlay{}))
	r.addTo(rig.Router, []int{rig.WAN, rig.Core}, rig.ServerA)
	for _, f := range rig.Families {
		for _, subnet := range []int{rig.Far, rig.Thin, rig.BehindA, rig.Unrouted} {
			p := f.To(subnet, 9, 100)
			p.Src = f.Addr(rig.Core, rig.Router)
			anonymous := rig.Error(datagram(p.Dst, p.Src, 100), f.Pick(3, 1), 0, 0)
			anonymous.Src = netip.PrefixFrom(p.Src, 0).Masked().Addr()
			r.add(fromHost, p, anonymous)
		}
		r.add(rig.Core, datagram(f.Addr(rig.Core, rig.ServerA), f.Addr(rig.Core, rig.Router), 100))
	}
	return r
}

func relayRole(tb testing.TB, o rig.Overlay) *role {
	const both, waiting = 40, 41
	n := rig.New(tb, o)
	r := newRole(fmt.Sprintf("Relay %+v", o), n)
	for _, f := range rig.Families {
		n.Route(f.Prefix(both), fib.Tunnel, o.Outer.Addr(rig.Core, rig.ServerA), o.Outer.Addr(rig.Core, rig.ServerB))
		n.Route(f.Prefix(waiting), fib.Tunnel, o.Outer.Addr(rig.Narrow, rig.Absent))
		r.add(rig.Core, o.Tunnel(rig.ServerA, datagram(f.Addr(rig.BehindA, 9), f.Addr(rig.NoEP, 9), 100).Bytes()))
	}
	r.addTo(9, []int{rig.Thin, rig.BehindA, rig.BehindB, rig.NoEP, both, waiting}, rig.ServerA)
	r.addControl(rig.ServerA)
	return r
}

func serverRole(tb testing.TB, o rig.Overlay) *role {
	n := rig.New(tb, o)
	r := newRole(fmt.Sprintf("Server %+v", o), n)
	spreadingServer(tb, n)
	n.Seal(rig.Core)
	for _, ip := range serverSeeds(o) {
		r.samples = append(r.samples, sample{rig.Core, ip})
	}
	client := o.Tunnel(rig.Gateway, []byte{0})
	client.SrcPort = natPort
	r.tunnels = append(r.tunnels, client, o.Tunnel(rig.Gateway, []byte{0}))
	r.addControl(rig.ServerA, rig.Gateway, rig.Stranger)
	return r
}

// clientRole has the end-user network Outside, and ServerA for all else.
func clientRole(tb testing.TB, o rig.Overlay) *role {
	n := rig.New(tb, o)
	r := newRole(fmt.Sprintf("Client %+v", o), n)
	server := netip.AddrPortFrom(o.Outer.Addr(rig.Core, rig.ServerA), 8060)
	if err := n.RIB.Accept(server, rib.Origin{Inward: true, AnyPort: true}); err != nil {
		tb.Fatal(err)
	}
	n.Seal(rig.Core)
	for _, f := range rig.Families {
		everywhere := netip.PrefixFrom(f.Addr(0, 0), 0).Masked()
		n.Set(everywhere, rib.Route{Source: rib.SourceCLI, Kind: fib.Tunnel, Flags: fib.Notify, Inward: true, Hops: []rib.Hop{{Addr: server.Addr(), Port: server.Port()}}})
		r.add(rig.Core, o.Tunnel(rig.ServerA, datagram(f.Addr(rig.Unrouted, 9), f.Addr(rig.Outside, 9), 100).Bytes()))
	}
	r.addTo(9, []int{rig.Unrouted, rig.Outside}, rig.ServerA)
	r.addControl(rig.ServerA, rig.Stranger)
	return r
}

// ilaRole is a gateway and a host. Its identifiers are at a routed locator, an
// on-link one, two at once, one behind a tunnel, here, and nowhere.
func ilaRole(tb testing.TB, mode ila.Checksum) *role {
	n := rig.New(tb, rig.Overlay{})
	r := newRole("ILA "+mode.String(), n)
	r.unsummed = mode == ila.NoAction || mode == ila.NeutralMap
	n.Domain(rig.V6.Prefix(rig.SIR), mode)
	for id, locators := range map[int][]netip.Addr{
		5: {visitor}, rig.Absent: {rig.V6.Addr(rig.Narrow, 0)}, 7: {visitor, rig.V6.Addr(rig.Thin, 0)}, 8: {rig.V6.Addr(rig.BehindA, 0)},
	} {
		n.Route(netaddr.Host(rig.V6.Addr(rig.SIR, id)), fib.Translate, locators...)
	}
	n.Route(netaddr.Host(rig.V6.Addr(rig.SIR, 9)), fib.Forward, rig.V6.Addr(rig.Narrow, rig.Gateway))
	for id := 5; id <= 10; id++ {
		p := rig.V6.To(rig.SIR, id, 100)
		r.add(rig.WAN, p, routed(rig.V6.To(rig.Thin, 9, 100), p.Dst, 1))
		r.samples = append(r.samples, sample{rig.Core, onWire(p, mode, rig.Locator)})
		p.Label = fib.MovedLabel
		r.samples = append(r.samples, sample{rig.Core, onWire(p, mode, rig.Locator)})
	}
	return r
}

// typedRole has the indirect ways of ILA: an alias and a non-local address.
func typedRole(tb testing.TB, mode ila.Checksum) *role {
	const alias, local, moved, nonLocal = 31, 0x2000_0000_0000_0001, 0x2000_0000_0000_0002, 0xa000_0000_0001_0000
	n := rig.New(tb, rig.Overlay{})
	r := newRole("typed ILA "+mode.String(), n)
	r.unsummed = mode == ila.NeutralMap
	table := n.TypedDomain(mode, nil)
	number, space := n.RIB.SetDomain(rig.V6.Prefix(alias), mode), *table.Spaces[0]
	space.SIR, _ = ila.Split(rig.V6.Addr(alias, 0))
	space.Offset, space.Mask, table.Spaces[number] = 1, 1, &space
	n.Set(rig.V6.Prefix(alias), rib.Route{Source: rib.SourceILA, Kind: fib.Alias, Domain: number})
	outside, sir := rig.V6.Addr(rig.Unrouted, 0), withIdentifier(rig.SIR, nonLocal)
	space.NonLocals[nonLocal] = outside
	n.Set(netaddr.Host(outside), rib.Route{Source: rib.SourceIndirect, Kind: fib.Substitute, Hops: []rib.Hop{{Addr: sir}, {Addr: outside}}})
	n.Set(netaddr.Host(sir), rib.Route{Source: rib.SourceILA, Kind: fib.Substitute, Hops: []rib.Hop{{Addr: outside}, {Addr: sir}}})
	n.Route(netaddr.Host(sir), fib.Translate, visitor)
	n.Route(netaddr.Host(withIdentifier(rig.SIR, moved)), fib.Translate, visitor)
	n.Route(netaddr.Host(withIdentifier(rig.SIR, local)), fib.Forward, rig.V6.Addr(rig.Narrow, rig.Gateway))
	from := rig.V6.Addr(rig.Outside, 9)
	r.add(rig.WAN, datagram(from, outside, 100))
	for _, id := range []uint64{local, moved, nonLocal} {
		for _, subnet := range []int{rig.SIR, alias, rig.Locator} {
			r.add(rig.WAN, datagram(from, withIdentifier(subnet, id), 100))
		}
	}
	return r
}

func deviceRole(tb testing.TB) *role {
	const device = 30
	n := rig.New(tb, rig.Overlay{})
	r := newRole("ILA /64", n)
	moveDevice(n, device, ila.AdjustTransport)
	r.add(rig.WAN, rig.V6.To(device, 9, 100), rig.V6.To(rig.Locator, 9, 100))
	return r
}

func tenantRole(tb testing.TB, eaf bool) *role {
	n := tenantRig(tb, allRules)
	r := newRole("tenants", n)
	for _, c := range crossings() {
		r.add(c.in, datagram(c.src, c.dst, 100))
	}
	r.add(rig.WAN, datagram(own4(here), own4(77), 100), datagram(own6(red, here), own6(red, 77), 100))
	r.add(rig.WAN, datagram(own4(here), rig.V4.Addr(rig.WAN, rig.Router), 100), datagram(own6(red, here), rig.V6.Addr(rig.WAN, rig.Router), 100))
	if eaf {
		r.name, r.etrs = "tenants and EAF", []netip.Addr{farETR, ownETR}
		speakEAF(n).Distrust(rig.Core)
	}
	return r
}

func groupRole(tb testing.TB) *role {
	r := newRole("tenants' groups", groupRig(tb))
	r.add(rig.WAN, datagram(own6(red, here), group, 100), datagram(own6(red, here), group.Next(), 100))
	r.add(rig.Core, datagram(own6(red, there), at(rig.Locator, sirGroup(red)), 100))
	return r
}

func aptRole(tb testing.TB, outer rig.Family, mapper bool) *role {
	n := rig.New(tb, rig.Overlay{Outer: outer, PlainIP: true})
	r := newRole(fmt.Sprintf("APT over IPv%d, mapper %v", outer, mapper), n)
	n.APT(mapper)
	own := outer.Addr(rig.Core, rig.Router)
	for _, f := range rig.Families {
		n.Map(f.Prefix(remoteUser), outer.Addr(rig.Far, etr1), outer.Addr(rig.Far, etr2))
		n.Map(f.Prefix(remoteUser+1), outer.Addr(rig.Far, etr1))
		inbound := datagram(f.Addr(remoteUser, 9), f.Addr(rig.Outside, 9), 100)
		for _, p := range []rig.Packet{inbound, f.To(remoteUser, 9, 100), f.To(remoteUser+1, 9, 100), f.To(rig.Thin, 9, 100), mappingMessage(f, inbound.Dst)} {
			r.add(rig.WAN, p)
			r.add(rig.Core, ipInIP(outer.Addr(rig.Far, itr), own, 50, p), ipInIP(outer.Addr(rig.Far, etr1), own, 50, p))
		}
	}
	r.tunnels = append(r.tunnels, ipInIP(outer.Addr(rig.Far, itr), own, 50, rig.V4.To(0, 0, 28)))
	return r
}

// eafRole is an ITR, an upgraded router and an ETR.
func eafRole(tb testing.TB) *role {
	n := eafRig(tb)
	r := newRole("EAF", n)
	r.etrs = []netip.Addr{farETR, thinETR, ownETR, rig.V4.Addr(rig.Core, rig.ServerB), rig.V4.Addr(rig.Core, 12), rig.V4.Addr(rig.Unrouted, 4)}
	r.tunnels = append(r.tunnels, inIP(ownETR, nil))
	for _, ip := range eafSeeds(n.Overlay) {
		r.samples = append(r.samples, sample{rig.WAN, ip})
	}
	return r
}
