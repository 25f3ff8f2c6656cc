package screen

import (
	"encoding/binary"

	"github.com/osrg/gobgp/v3/pkg/packet/bgp"
)

const (
	familySize        = 3
	pathIDSize        = 4 // RFC 7911
	labelSize         = 3
	distinguisherSize = 8
)

// multiprotocol reads an MP_REACH_NLRI or an MP_UNREACH_NLRI (RFC 4760).
func (s *Screen) multiprotocol(kind bgp.BGPAttrType, value []byte) (mp multiprotocol, ok bool) {
	if len(value) < familySize {
		return mp, false
	}
	afi, safi := binary.BigEndian.Uint16(value), value[2]
	mp = multiprotocol{bgp.AfiSafiToRouteFamily(afi, safi), value[familySize:]}
	if kind == bgp.BGP_ATTR_TYPE_MP_REACH_NLRI {
		nextHop, rest, ok := cut(mp.prefixes, 1)
		var lead int
		if safi == bgp.SAFI_MPLS_VPN {
			lead = distinguisherSize
		}
		size := len(nextHop)
		if ok = ok && (size == lead+16 || size == 2*(lead+16) || size == lead+4 && afi == bgp.AFI_IP); !ok || len(rest) == 0 {
			return mp, false
		}
		mp.prefixes = rest[1:] // after a reserved byte
	}
	return mp, len(mp.prefixes) == 0 || s.wellFormed(mp.family, mp.prefixes)
}

// wellFormed reports whether a list of prefixes can be taken on this session.
func (s *Screen) wellFormed(family bgp.RouteFamily, list []byte) bool {
	mode, negotiated := s.Families[family]
	afi, safi := bgp.RouteFamilyToAfiSafi(family)
	skip, shortest, longest := 0, 0, 32
	if mode&bgp.BGP_ADD_PATH_RECEIVE != 0 {
		skip = pathIDSize
	}
	if afi == bgp.AFI_IP6 {
		longest = 128
	}
	if safi == bgp.SAFI_MPLS_VPN {
		shortest = 8 * (labelSize + distinguisherSize)
		longest += shortest
	}
	for len(list) > skip {
		bits, rest := int(list[skip]), list[skip+1:]
		size := (bits + 7) / 8
		if bits < shortest || bits > longest || size > len(rest) || shortest > 0 && !isLastLabel(rest) {
			return false
		}
		list = rest[size:]
	}
	return negotiated && len(list) == 0
}

// isLastLabel reports whether GoBGP will look for no further label. A withdrawal
// may have either of two values in its place (RFC 8277 section 2.4).
func isLastLabel(label []byte) bool {
	return label[2]&1 != 0 || label[0]&^0x80|label[1]|label[2] == 0
}
