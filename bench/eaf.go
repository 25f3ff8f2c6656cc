package main

import (
	"net/netip"

	"cairn/bench/internal/measure"
	"cairn/internal/fib"
	"cairn/internal/netaddr"
	"cairn/internal/rib"
)

func eafRows() []measure.Case {
	return []measure.Case{
		versus("eaf-vs-plain", eafIngress(million), plain(ipv4)),
		versus("eaf-transit-vs-plain", eafTransit, plain(ipv4)),
		versus("eaf-etr-vs-plain", eafEgress, plain(ipv4)),
	}
}

// There are as many ETRs as next hops, and each lies behind its own.
func eafETR(n int) netip.Addr { return ipv4.addr(serverSubnet, 4*n) }

var ownETR = ipv4.addr(0, 252)

func (t *tables) setEAF() {
	t.SetEAF(rib.EAF{ETR: ownETR, MinCoreMTU: 1470, Accepts: [fib.MaxPorts]bool{true, true}})
}

// towards returns the packet in EAF form.
func (d datagram) towards(etr netip.Addr) datagram {
	d.etr30 = be.Uint32(etr.AsSlice()) >> 2
	return d
}

// eafIngress is an ITR with so many mappings.
func eafIngress(mappings int) plan {
	fill := func(t *tables) {
		t.setEAF()
		routes := routesVia(rib.SourceBGP, fib.EAF, eafETR)
		for n := range routes {
			t.set(netaddr.Host(eafETR(n)), viaHop[ipv4][n])
		}
		for n := range mappings {
			t.set(ipv4.ep(n), routes[serverOf(n)])
		}
	}
	return func() scenario {
		return scenario{fill: fill, traffic: func() func(int) journey {
			target := spread(mappings)
			return func(i int) journey {
				n, visit := target(i)
				in := probe(ipv4.inEP(n, 1+visit))
				return journey{in, in.forwarded().towards(eafETR(serverOf(n))), serverOf(n)}
			}
		}}
	}
}

// eafTransit is an upgraded router, with ETRs all over the full table.
func eafTransit() scenario {
	w, err := workloads[ipv4]()
	return scenario{err: err, fill: w.fillWithEAF, traffic: func() func(int) journey {
		model := modelOf(w.prefixes)
		return func(i int) journey {
			for ; ; i = (i + 1) % packets { // the /30 of a host route may have no route
				etr := netip.PrefixFrom(w.addrs[i], 30).Masked().Addr()
				if hop, routed := model.Lookup(etr); routed {
					in := probe(ipv4.inEP(i%million, 1)).towards(etr)
					return journey{in, in.forwarded(), hop}
				}
			}
		}
	}}
}

// eafEgress is an ETR that serves the full table.
func eafEgress() scenario {
	w, err := workloads[ipv4]()
	return scenario{err: err, fill: w.fillWithEAF, traffic: func() func(int) journey {
		return func(i int) journey {
			sent := probe(w.addrs[i])
			return journey{sent.towards(ownETR), sent.forwarded(), w.hops[i]}
		}
	}}
}

func (w workload) fillWithEAF(t *tables) {
	t.setEAF()
	t.addRoutes(w.prefixes)
}
