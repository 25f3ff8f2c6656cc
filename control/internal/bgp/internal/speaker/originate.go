package speaker

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"time"

	api "github.com/osrg/gobgp/v3/api"
	"github.com/osrg/gobgp/v3/pkg/apiutil"
	"github.com/osrg/gobgp/v3/pkg/packet/bgp"
)

// mappingVRF holds every neighbour but transit peers and Relays. Policy alone
// cannot part the two groups, because GoBGP sends withdrawals unfiltered: each
// Client that moved would be news to the Internet, against IRON section 5.3.
// The VRF also spares Servers the cost of the full table, and keeps the default
// routes that they are sent from hiding ones that we learn.
const mappingVRF = "mappings"

// toServers is the route target of what the VRF's neighbours may be sent. What
// they announce gets none. Neither it nor the VRF shows on the wire.
var toServers = bgp.NewTwoOctetAsSpecificExtended(bgp.EC_SUBTYPE_ROUTE_TARGET, 0, 1, true)

func (s *speaker) addMappingVRF(ctx context.Context) error {
	rd, err := apiutil.MarshalRD(bgp.NewRouteDistinguisherTwoOctetAS(0, 1))
	if err != nil {
		return err
	}
	targets, err := apiutil.MarshalRTs([]bgp.ExtendedCommunityInterface{toServers})
	if err != nil {
		return err
	}
	if err := s.bgp.AddVrf(ctx, &api.AddVrfRequest{Vrf: &api.Vrf{Name: mappingVRF, Rd: rd, ImportRt: targets}}); err != nil {
		return err
	}
	target := bgp.NewPathAttributeExtendedCommunities([]bgp.ExtendedCommunityInterface{toServers})
	for _, all := range []netip.Addr{netip.IPv4Unspecified(), netip.IPv6Unspecified()} {
		if err := s.originate(ctx, mappingVRF, netip.PrefixFrom(all, 0), target); err != nil {
			return err
		}
	}
	return nil
}

// announceOwn changes the prefixes that transit peers are sent.
func (s *speaker) announceOwn(ctx context.Context, old, next []netip.Prefix) error {
	for _, prefix := range without(next, old) {
		if err := s.originate(ctx, "", prefix); err != nil {
			return fmt.Errorf("announcing %s: %w", prefix, err)
		}
	}
	for _, prefix := range without(old, next) {
		path, err := localPath(prefix)
		if err == nil { // given no path, DeletePath would take every local route
			err = s.bgp.DeletePath(ctx, &api.DeletePathRequest{Path: path})
		}
		if err != nil {
			return fmt.Errorf("withdrawing %s: %w", prefix, err)
		}
	}
	return nil
}

func (s *speaker) originate(ctx context.Context, vrf string, prefix netip.Prefix, extra ...bgp.PathAttributeInterface) error {
	path, err := localPath(prefix, extra...)
	if err != nil {
		return err
	}
	_, err = s.bgp.AddPath(ctx, &api.AddPathRequest{VrfId: vrf, Path: path})
	return err
}

// localPath leaves the next hop for the export policy to fill in.
func localPath(prefix netip.Prefix, extra ...bgp.PathAttributeInterface) (*api.Path, error) {
	attrs := slices.Concat([]bgp.PathAttributeInterface{bgp.NewPathAttributeOrigin(bgp.BGP_ORIGIN_ATTR_TYPE_IGP)}, extra)
	if prefix.Addr().Is4() {
		nlri := bgp.NewIPAddrPrefix(uint8(prefix.Bits()), prefix.Addr().String())
		return apiutil.NewPath(nlri, false, append(attrs, bgp.NewPathAttributeNextHop("0.0.0.0")), time.Now())
	}
	nlri := bgp.NewIPv6AddrPrefix(uint8(prefix.Bits()), prefix.Addr().String())
	reach := bgp.NewPathAttributeMpReachNLRI("::", []bgp.AddrPrefixInterface{nlri})
	return apiutil.NewPath(nlri, false, append(attrs, reach), time.Now())
}
