package main

import (
	"math/rand/v2"
	"net/netip"

	"cairn/internal/fib"
	"cairn/internal/netaddr"
	"cairn/internal/rib"
)

// There are as many Servers as next hops, and each lies behind its own.
func (f family) server(n int) netip.Addr { return f.addr(serverSubnet, 1+n) }

func serverOf(ep int) int { return int(scramble(uint64(ep)) >> 8 % nextHops) }

// ep returns the nth end-user prefix: a /29 in 10.0.0.0/8, which has room for a
// million, or a /56 in 3fff::/20. Every other one is in use, at random, so that
// the table is as dense at any size.
func (f family) ep(n int) netip.Prefix {
	return netip.PrefixFrom(f.inEP(n, 0), pick(f, 29, 56))
}

// inEP returns one of the first eight addresses of an EP.
func (f family) inEP(n, host int) netip.Addr {
	slot := 2*uint64(n) + scramble(uint64(n))&1
	var b [16]byte
	if f == ipv4 {
		be.PutUint32(b[:], uint32(10<<24|slot<<3|uint64(host%8)))
		return netip.AddrFrom4([4]byte(b[:]))
	}
	be.PutUint64(b[:], 0x3fff<<48|slot<<8)
	b[15] = byte(host % 8)
	return netip.AddrFrom16(b)
}

var viaServer = [...][]rib.Route{
	ipv4: routesVia(rib.SourceServer, fib.Tunnel, ipv4.server),
	ipv6: routesVia(rib.SourceServer, fib.Tunnel, ipv6.server),
}

// addEPs makes the router a Relay that tunnels in UDP over the EPs' own family.
func (t *tables) addEPs(f family, eps int) {
	t.SetOverlay(rib.Overlay{Locators: []netip.Addr{f.router(0)}, UDP: true, PathMTU: mtu})
	for n := range nextHops {
		t.set(netaddr.Host(f.server(n)), viaHop[f][n])
	}
	for n := range eps {
		t.set(f.ep(n), viaServer[f][serverOf(n)])
	}
}

// spread deals the packets evenly over n entries, in a fixed random order. A
// packet's visit counts those to the same entry.
func spread(n int) func(packet int) (entry, visit int) {
	order := rand.New(rand.NewPCG(1, 2)).Perm(max(n, packets))
	return func(packet int) (int, int) { return order[packet] % n, order[packet] / n }
}

func (f family) tunnelled(in datagram, server int) journey {
	return journey{in, in.forwarded().in(f.router(0), f.server(server)), server}
}

// relay is encapsulation towards so many EPs.
func relay(f family, eps int) plan {
	return func() scenario {
		return scenario{fill: func(t *tables) { t.addEPs(f, eps) }, traffic: func() func(int) journey {
			target := spread(eps)
			return func(i int) journey {
				ep, visit := target(i)
				return f.tunnelled(probe(f.inEP(ep, 1+visit)), serverOf(ep))
			}
		}}
	}
}

// decapsulation is a Relay's other direction: from the Servers to the whole
// IPv4 Internet. Its frames take two cache lines.
func decapsulation(eps int) plan {
	return func() scenario {
		w, err := workloads[ipv4]()
		fill := func(t *tables) {
			t.addRoutes(w.prefixes)
			t.addEPs(ipv4, eps)
		}
		return scenario{err: err, fill: fill, traffic: func() func(int) journey {
			source := spread(eps)
			return func(i int) journey {
				ep, _ := source(i)
				inner := probe(w.addrs[i])
				inner.src = ipv4.inEP(ep, 1)
				return journey{inner.in(ipv4.server(serverOf(ep)), ipv4.router(0)), inner.forwarded(), w.hops[i]}
			}
		}}
	}
}
