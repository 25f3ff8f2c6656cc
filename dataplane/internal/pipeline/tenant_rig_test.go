package pipeline_test

import (
	"encoding/binary"
	"net/netip"
	"testing"

	"cairn/dataplane/internal/pipeline/rig"
	"cairn/internal/fib"
	"cairn/internal/ila"
	"cairn/internal/netaddr"
	"cairn/internal/rib"
)

// Two virtual networks have a system at the same IPv4 address on this node, and
// another at the locator Far:
//
//	red ── WAN ──┐
//	             ├ router ── Core ── the underlay
//	blue ─ Narrow┘
const (
	red, blue = 1, 2
	here      = rig.Gateway // the host number of the local systems
	there     = 9
)

var (
	object  = ila.Join(sirPrefix(), 0x2000<<48|7)
	visitor = rig.V6.Addr(rig.Far, 9)
	group   = netip.MustParseAddr("ff05::12:3456")
)

func sirPrefix() uint64 {
	prefix, _ := ila.Split(rig.V6.Addr(rig.SIR, 0))
	return prefix
}

func own4(host int) netip.Addr       { return rig.V4.Addr(50, host) }
func own6(vnid, host int) netip.Addr { return rig.V6.Addr(50+vnid, host) }

func sir4(vnid, host int) netip.Addr {
	return ila.Join(sirPrefix(), 2<<61|uint64(vnid)<<32|uint64(binary.BigEndian.Uint32(own4(host).AsSlice())))
}

func sir6(vnid, host int) netip.Addr {
	return ila.Join(sirPrefix(), 3<<61|uint64(vnid)<<32|uint64(host))
}

func sirGroup(vnid int) netip.Addr { return ila.Join(sirPrefix(), 4<<61|uint64(vnid)<<32|0x50123456) }

// at puts a SIR address's identifier under the locator of a subnet.
func at(subnet int, addr netip.Addr) netip.Addr {
	locator, _ := ila.Split(rig.V6.Addr(subnet, 0))
	_, id := ila.Split(addr)
	return ila.Join(locator, id)
}

// tenantRig lets change add rules, or move things, before the tables are built.
func tenantRig(t testing.TB, change func(red, blue *rib.Tenant)) *rig.Rig {
	r := rig.New(t, rig.Overlay{})
	r.TypedDomain(ila.AdjustTransport, map[uint32]netip.Prefix{
		red: netip.PrefixFrom(own6(red, 0), 96), blue: netip.PrefixFrom(own6(blue, 0), 96),
	})
	var tenants []rib.Tenant
	for i, port := range []int{rig.WAN, rig.Narrow} {
		vnid := i + 1
		tenants = append(tenants, rib.Tenant{
			Tenant: fib.Tenant{
				VNID: uint32(vnid), SIR: sirPrefix(), IPv4: rig.V4.Prefix(50), IPv6: netip.PrefixFrom(own6(vnid, 0), 96),
				Aliases: map[netip.Addr]netip.Addr{},
			},
			Interfaces: []int{port + 1}, Homes: map[netip.Addr]int{own4(here): port + 1, own6(vnid, here): port + 1},
		})
		for _, addr := range []netip.Addr{sir4(vnid, there), sir6(vnid, there), object} {
			r.Route(netaddr.Host(addr), fib.Translate, rig.V6.Addr(rig.Far, 0))
		}
	}
	if change != nil {
		change(&tenants[0], &tenants[1])
	}
	for i := range tenants {
		for addr, link := range tenants[i].Homes {
			if err := r.RIB.SetNeighbor(link, addr, rig.MAC(link-1, here), false); err != nil {
				t.Fatal(err)
			}
		}
	}
	r.RIB.SetTenants(tenants, r.Set)
	return r
}

// datagram has size bytes as IPv6, and 20 fewer as IPv4.
func datagram(src, dst netip.Addr, size int) rig.Packet {
	p := rig.V6.To(0, 0, size)
	p.Src, p.Dst = src, dst
	return p
}

// errorFrom returns a port's error about a packet.
func errorFrom(port int, about rig.Packet, typ, code, info int) rig.Packet {
	p := rig.Error(about, typ, code, info)
	if p.Src = rig.V6.Addr(port, rig.Router); about.Src.Is4() {
		p.Src = rig.V4.Addr(port, rig.Router)
	}
	return p
}

// expect requires one packet, with whatever identification the router chose.
func expect(t *testing.T, got rig.Result, port int, want rig.Packet) {
	t.Helper()
	want.ID = got.First().ID
	got.Sends(port, here, want)
}
