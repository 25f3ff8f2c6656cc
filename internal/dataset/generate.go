package dataset

import (
	"math/rand/v2"
	"net/netip"
	"slices"
)

// A family describes one half of the real table.
type family struct {
	space   netip.Prefix
	lengths []int  // the number of prefixes of each length
	tiers   []tier // how they cluster
}

// A tier says that longer prefixes fall in about this many blocks of a length.
type tier struct{ length, blocks int }

var families = []family{{
	space: netip.MustParsePrefix("0.0.0.0/0"),
	lengths: []int{
		8: 16, 13, 38, 103, 299, 581, 1203, 2100, 13490, 8235, 13798, 24870, 42611, 50750, 108623, 96510,
		24: 537698, 20, 3, 11, 18, 17, 3, 3, 886,
	},
	tiers: []tier{{7, 400}, {16, 33000}},
}, {
	space: netip.MustParsePrefix("2000::/4"),
	lengths: []int{
		16: 1, 19: 1, 16, 3, 7, 8, 30, 8, 15, 20, 193, 4371, 650, 284,
		32: 22548, 2926, 2603, 1043, 5996, 880, 1617, 1377, 13418, 903, 2301, 1001, 14365, 1553, 3039, 3153,
		48: 75488, 11, 3, 52: 1, 55: 1, 24, 58: 20, 60: 2, 64: 184, 112: 2, 122: 1, 124: 4, 9, 19, 42, 6,
	},
	tiers: []tier{{15, 40}, {24, 10000}, {32, 14000}, {40, 21000}},
}}

// reserved is space that no Internet route overlaps, and that labs use.
var reserved = func() (prefixes []netip.Prefix) {
	for _, s := range []string{
		"0.0.0.0/8", "10.0.0.0/8", "100.64.0.0/10", "127.0.0.0/8", "169.254.0.0/16", "172.16.0.0/12",
		"192.0.0.0/22", "192.168.0.0/16", "198.18.0.0/15", "198.51.100.0/24", "203.0.113.0/24", "224.0.0.0/3",
		"2001::/23", "2001:db8::/32",
	} {
		prefixes = append(prefixes, netip.MustParsePrefix(s))
	}
	return prefixes
}()

func generate() (prefixes []netip.Prefix) {
	rng := rand.New(rand.NewPCG(1, 1))
	for _, f := range families {
		prefixes = append(prefixes, f.generate(rng)...)
	}
	slices.SortFunc(prefixes, netip.Prefix.Compare)
	return prefixes
}

func (f family) generate(rng *rand.Rand) (prefixes []netip.Prefix) {
	blocks, tiers := []netip.Prefix{f.space}, f.tiers
	draw := func(length int) netip.Prefix {
		// Squaring favours the first blocks: a few are crowded, and most are thin.
		u := rng.Float64()
		return netip.PrefixFrom(inside(blocks[int(u*u*float64(len(blocks)))], rng), length).Masked()
	}
	for length, count := range f.lengths {
		if len(tiers) > 0 && tiers[0].length < length {
			next := make([]netip.Prefix, tiers[0].blocks)
			for i := range next {
				next[i] = draw(tiers[0].length)
			}
			blocks, tiers = next, tiers[1:]
		}
		seen := make(map[netip.Prefix]bool, count)
		for len(seen) < count {
			if p := draw(length); !seen[p] && !slices.ContainsFunc(reserved, p.Overlaps) {
				seen[p] = true
				prefixes = append(prefixes, p)
			}
		}
	}
	return prefixes
}
