package main

import (
	"net/netip"
	"sync"

	"github.com/gaissmai/bart"

	"cairn/internal/dataset"
)

// internet returns the full table, by family.
var internet = sync.OnceValues(func() (prefixes [2][]netip.Prefix, err error) {
	all, _, err := dataset.Internet()
	prefixes[ipv4], prefixes[ipv6] = dataset.Split(all)
	return prefixes, err
})

// hopOf gives a prefix a next hop that owes nothing to its neighbours'.
func hopOf(p netip.Prefix) int {
	b := p.Addr().As16()
	return int(scramble(be.Uint64(b[:])^scramble(be.Uint64(b[8:])+uint64(p.Bits()))) % nextHops)
}

func (t *tables) addRoutes(prefixes []netip.Prefix) {
	for _, p := range prefixes {
		t.set(p, viaHop[familyOf(p.Addr())][hopOf(p)])
	}
}

// modelOf holds the same routes as addRoutes, in a table that is not ours.
func modelOf(prefixes []netip.Prefix) *bart.Fast[int] {
	model := &bart.Fast[int]{}
	for _, p := range prefixes {
		model.Insert(p, hopOf(p))
	}
	return model
}

// workload is one family's table, distinct destinations from all over it, and
// the next hop of each.
type workload struct {
	prefixes []netip.Prefix
	addrs    []netip.Addr
	hops     []int
}

var workloads = [...]func() (workload, error){
	ipv4: sync.OnceValues(ipv4.newWorkload),
	ipv6: sync.OnceValues(ipv6.newWorkload),
}

func (f family) newWorkload() (w workload, err error) {
	table, err := internet()
	if err != nil {
		return w, err
	}
	w.prefixes = table[f]
	if w.addrs, err = dataset.Addresses(w.prefixes, packets, 1); err != nil {
		return w, err
	}
	model := modelOf(w.prefixes)
	w.hops = make([]int, packets)
	for i, addr := range w.addrs {
		w.hops[i], _ = model.Lookup(addr)
	}
	return w, nil
}

// plain is ordinary forwarding over one family's full table.
func plain(f family) plan { return plainWith(f, 0) }

// plainAsTunnelled is plain with frames as long as those of a tunnelled probe.
func plainAsTunnelled(f family) plan { return plainWith(f, uint8(f.headerSize()+udpSize)) }

func plainWith(f family, extra uint8) plan {
	return func() scenario {
		w, err := workloads[f]()
		return scenario{err: err, fill: func(t *tables) { t.addRoutes(w.prefixes) }, traffic: func() func(int) journey {
			return func(i int) journey {
				in := probe(w.addrs[i])
				in.extra = extra
				return journey{in, in.forwarded(), w.hops[i]}
			}
		}}
	}
}
