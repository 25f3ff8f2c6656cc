package main

import (
	"net/netip"

	"cairn/internal/fib"
	"cairn/internal/ila"
	"cairn/internal/netaddr"
	"cairn/internal/rib"
)

// There are as many locators as next hops, and each lies behind its own.
func locator(n int) netip.Addr { return ipv6.addr(firstLocatorSubnet+n, 0) }

func locatorOf(mapping int) int { return int(scramble(uint64(mapping)) % nextHops) }

// sirAddress returns the nth mapped address. Its identifier is of type 1, is
// made distinct by n, and ends in neither of the two zeros of a checksum.
func sirAddress(n int) netip.Addr {
	b, random := ipv6.addr(sirSubnet, 0).As16(), scramble(uint64(n))
	be.PutUint64(b[8:], 1<<61|random>>52<<48|uint64(uint32(n)*0x9e3779b1)<<16|(1+random>>8%0xfffe))
	return netip.AddrFrom16(b)
}

// translated moves an address behind a locator and sets its C-bit, then picks
// the last 16 bits that leave its sum as it was.
func translated(sir, locator netip.Addr) netip.Addr {
	from, to := sir.As16(), locator.As16()
	copy(to[8:14], from[8:])
	to[8] |= 0x10
	be.PutUint16(to[14:], onesSum(uint32(^onesSum(0, to[:])), from[:]))
	return netip.AddrFrom16(to)
}

// translation is checksum-neutral ILA with so many mappings.
func translation(mappings int) plan {
	fill := func(t *tables) {
		sir := ipv6.subnet(sirSubnet)
		domain := t.SetDomain(sir, ila.NeutralMap)
		t.SetILA(&fib.ILA{}) // as in the daemon, so that input looks for ICMPv6 errors
		t.set(sir, rib.Route{Source: rib.SourceILA, Kind: fib.Domain, Domain: domain})
		routes := routesVia(rib.SourceBGP, fib.Translate, locator)
		for n := range routes {
			routes[n].Domain = domain
			t.set(netip.PrefixFrom(locator(n), 64), viaHop[ipv6][n])
		}
		for n := range mappings {
			t.set(netaddr.Host(sirAddress(n)), routes[locatorOf(n)])
		}
	}
	return func() scenario {
		return scenario{fill: fill, traffic: func() func(int) journey {
			target := spread(mappings)
			return func(i int) journey {
				n, _ := target(i)
				in := probe(sirAddress(n))
				out := in.forwarded()
				out.dst = translated(in.dst, locator(locatorOf(n)))
				return journey{in, out, locatorOf(n)}
			}
		}}
	}
}
