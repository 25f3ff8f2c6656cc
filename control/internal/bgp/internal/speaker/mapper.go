package speaker

import (
	"context"
	"net/netip"

	"github.com/osrg/gobgp/v3/pkg/packet/bgp"

	"cairn/control/internal/bgp/internal/wire"
)

// mapperVRF holds the neighbours of kind mapper. What they announce gets no
// route target, so GoBGP passes nothing on: the daemon announces again what it
// has believed.
const mapperVRF = "mappers"

const (
	aptAttribute bgp.BGPAttrType = 255 // for development (RFC 2042)
	// maxAttribute keeps a batch of attributes within a frame. A longer one is
	// cut, and the daemon then finds it malformed.
	maxAttribute = 3072
)

var (
	toMappers  = bgp.NewTwoOctetAsSpecificExtended(bgp.EC_SUBTYPE_ROUTE_TARGET, 0, 3, true)
	forMappers = bgp.NewPathAttributeExtendedCommunities([]bgp.ExtendedCommunityInterface{toMappers})
	mapperRD   = bgp.NewRouteDistinguisherTwoOctetAS(0, 3)
	carriers   = []netip.Prefix{wire.Carriers}
)

func (s *speaker) announceMapping(ctx context.Context, a wire.Announcement) error {
	nlri := ownNLRI(a.Prefix)
	if a.Withdraw {
		return s.retract(ctx, "", nlri)
	}
	const flags = bgp.BGP_ATTR_FLAG_OPTIONAL | bgp.BGP_ATTR_FLAG_TRANSITIVE
	return s.originate(ctx, "", nlri, forMappers, bgp.NewPathAttributeUnknown(flags, aptAttribute, []byte(a.Attribute)))
}

// attributeOf returns the value of a path's APT attribute, or nothing.
func attributeOf(attributes []bgp.PathAttributeInterface) string {
	for _, attr := range attributes {
		if unknown, ok := attr.(*bgp.PathAttributeUnknown); ok && unknown.Type == aptAttribute {
			return string(unknown.Value[:min(len(unknown.Value), maxAttribute)])
		}
	}
	return ""
}
