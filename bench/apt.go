package main

import (
	"net/netip"

	"cairn/internal/netaddr"
	"cairn/internal/rib"
)

// transitHop returns the next hop towards an ETR. All are on the second port,
// since the first is the user network's.
func transitHop(etr int) int { return etr | 1 }

// tunnelRouter is an APT tunnel router whose cache is full, and has every
// destination. The mappers' anycast address is routed, so a miss would show.
func tunnelRouter(entries int) plan {
	const f = ipv4
	own, anycast := f.router(1), f.addr(serverSubnet, 254)
	fill := func(t *tables) {
		t.userPort = true
		t.setLinks(false, rib.NoPort)
		t.check(t.SetAPT(rib.APT{Addresses: []netip.Addr{own}, Anycast: []netip.Addr{anycast}, Users: []netip.Prefix{f.subnet(0)}}))
		t.set(netaddr.Host(anycast), viaHop[f][transitHop(0)])
		for n := range nextHops {
			t.set(netaddr.Host(f.server(n)), viaHop[f][transitHop(n)])
		}
		for n := range entries {
			t.changed(t.SetMapping(f.ep(n), f.server(serverOf(n))))
		}
	}
	return func() scenario {
		return scenario{fill: fill, traffic: func() func(int) journey {
			target := spread(entries)
			return func(i int) journey {
				entry, visit := target(i)
				in, etr := probe(f.inEP(entry, 1+visit)), serverOf(entry)
				out := in.forwarded().in(own, f.server(etr))
				out.bare = true
				return journey{in, out, transitHop(etr)}
			}
		}}
	}
}
