package speaker

import (
	"context"
	"net/netip"
	"slices"
	"strconv"

	"github.com/osrg/gobgp/v3/pkg/packet/bgp"

	"cairn/control/internal/bgp/internal/wire"
)

// ownRD keeps this node's own identifiers and APT carriers apart from those that
// it learns. Under one distinguisher its own path would always be best, and hide
// both a duplicate and the node that the identifier is moving to.
var ownRD = bgp.NewRouteDistinguisherTwoOctetAS(0, 2)

// sharedMark is the large community (RFC 8092) of an identifier that is meant to
// have several locators. Its AS is the last private one (RFC 6996).
var sharedMark = bgp.LargeCommunity{ASN: 4294967294, LocalData1: 1, LocalData2: 1}

func (s *speaker) announceIdentifier(ctx context.Context, a wire.Announcement) error {
	nlri := ownNLRI(a.Prefix)
	if a.Withdraw {
		return s.retract(ctx, "", nlri)
	}
	attrs := []bgp.PathAttributeInterface{forMembers, bgp.NewPathAttributeMpReachNLRI(a.NextHop.String(), []bgp.AddrPrefixInterface{nlri})}
	if a.Shared {
		attrs = append(attrs, bgp.NewPathAttributeLargeCommunities([]*bgp.LargeCommunity{&sharedMark}))
	}
	return s.originate(ctx, "", nlri, attrs...)
}

func ownNLRI(prefix netip.Prefix) bgp.AddrPrefixInterface {
	return bgp.NewLabeledVPNIPv6AddrPrefix(uint8(prefix.Bits()), prefix.Addr().String(), *bgp.NewMPLSLabelStack(0), ownRD)
}

func isOwn(nlri bgp.AddrPrefixInterface) bool {
	vpn, ok := nlri.(*bgp.LabeledVPNIPv6AddrPrefix)
	if !ok {
		return false
	}
	rd, ok := vpn.RD.(*bgp.RouteDistinguisherTwoOctetAS)
	return ok && rd.Admin == ownRD.Admin && rd.Assigned == ownRD.Assigned
}

// claimant tells apart the speakers behind a mapping: by the router ID that a
// reflector recorded, or else by the neighbour, and by the AS where it began.
func claimant(attributes []bgp.PathAttributeInterface, neighbor netip.Addr) (origin string, shared bool) {
	speaker, as := neighbor, uint32(0)
	for _, attr := range attributes {
		switch attr := attr.(type) {
		case *bgp.PathAttributeOriginatorId:
			speaker = addrOf(attr.Value)
		case *bgp.PathAttributeAsPath:
			for _, segment := range attr.Value {
				if list := segment.GetAS(); len(list) > 0 {
					as = list[len(list)-1]
				}
			}
		case *bgp.PathAttributeLargeCommunities:
			shared = slices.ContainsFunc(attr.Values, func(c *bgp.LargeCommunity) bool { return *c == sharedMark })
		}
	}
	return speaker.String() + " " + strconv.FormatUint(uint64(as), 10), shared
}
