package speaker

import (
	"net/netip"
	"slices"

	"github.com/osrg/gobgp/v3/pkg/packet/bgp"

	"cairn/control/internal/bgp/internal/wire"
	"cairn/internal/config"
)

// eafVRF holds the neighbours of kind "eaf". It imports no route target, so they
// are sent nothing, and their prefixes compete with no other neighbour's.
const eafVRF = "eaf"

var eafRD = bgp.NewRouteDistinguisherTwoOctetAS(0, 4)

// importEAF takes IPv4 prefixes that are not the overlay's.
func importEAF(p *policy, s *wire.Settings) {
	sources := rule{neighbors: ofKind(s, config.KindEAF)}
	p.addWithin(reject, sources, s.VPs)
	p.addWithin(accept, sources, []netip.Prefix{netip.PrefixFrom(netip.IPv4Unspecified(), 0)})
}

func isEAF(nlri bgp.AddrPrefixInterface) bool {
	vpn, ok := nlri.(*bgp.LabeledVPNIPAddrPrefix)
	if !ok {
		return false
	}
	rd, ok := vpn.RD.(*bgp.RouteDistinguisherTwoOctetAS)
	return ok && rd.Admin == eafRD.Admin && rd.Assigned == eafRD.Assigned
}

// eafChanged is bestChanged for eafVRF. The parent judges the next hops.
func (s *speaker) eafChanged(set *wire.PathSet, prefix netip.Prefix, paths []bestPath) {
	set.Kind, set.Paths = config.KindEAF, set.Paths[:0]
	for _, p := range paths {
		if from, ok := s.sessions.get(p.neighbor); ok && !p.withdrawn && from.Kind == config.KindEAF {
			set.Paths = append(set.Paths, wire.Path{Neighbor: from.Address, NextHop: nextHopOf(p.attributes)})
		}
	}
	if len(set.Paths) == 0 {
		s.feed.withdraw(prefix, ofEAF)
		return
	}
	slices.SortFunc(set.Paths, func(a, b wire.Path) int { return a.Neighbor.Compare(b.Neighbor) })
	s.feed.announce(prefix, set)
}
