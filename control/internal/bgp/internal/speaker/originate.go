package speaker

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	api "github.com/osrg/gobgp/v3/api"
	"github.com/osrg/gobgp/v3/pkg/apiutil"
	"github.com/osrg/gobgp/v3/pkg/packet/bgp"

	"cairn/control/internal/bgp/internal/wire"
	"cairn/internal/config"
)

// mappingVRF holds every neighbour but transit peers, fellow Relays and mappers. Policy alone
// cannot part the two groups, because GoBGP sends withdrawals unfiltered: each
// Client that moved would be news to the Internet, against IRON section 5.3.
// The VRF also spares Servers the cost of the full table, and keeps the default
// routes that they are sent from hiding ones that we learn.
const mappingVRF = "mappings"

// toMembers is the route target of what the VRF's neighbours may be sent. What
// they announce gets none. It never shows on the wire.
var toMembers = bgp.NewTwoOctetAsSpecificExtended(bgp.EC_SUBTYPE_ROUTE_TARGET, 0, 1, true)

var (
	forMembers = bgp.NewPathAttributeExtendedCommunities([]bgp.ExtendedCommunityInterface{toMembers})
	mappingRD  = bgp.NewRouteDistinguisherTwoOctetAS(0, 1)
)

func (s *speaker) addVRF(ctx context.Context, name string, distinguisher bgp.RouteDistinguisherInterface, imported ...bgp.ExtendedCommunityInterface) error {
	rd, err := apiutil.MarshalRD(distinguisher)
	if err != nil {
		return err
	}
	targets, err := apiutil.MarshalRTs(imported)
	if err != nil {
		return err
	}
	return s.bgp.AddVrf(ctx, &api.AddVrfRequest{Vrf: &api.Vrf{Name: name, Rd: rd, ImportRt: targets}})
}

func (s *speaker) addVRFs(ctx context.Context) error {
	err := errors.Join(s.addVRF(ctx, mappingVRF, mappingRD, toMembers), s.addVRF(ctx, mapperVRF, mapperRD, toMappers), s.addVRF(ctx, eafVRF, eafRD))
	if err != nil {
		return err
	}
	for _, all := range []netip.Addr{netip.IPv4Unspecified(), netip.IPv6Unspecified()} {
		if err := s.originate(ctx, mappingVRF, plainNLRI(netip.PrefixFrom(all, 0)), forMembers); err != nil {
			return err
		}
	}
	return nil
}

// announceOwn changes the prefixes that transit peers are sent.
func (s *speaker) announceOwn(ctx context.Context, old, next []netip.Prefix) error {
	for _, prefix := range without(next, old) {
		if err := s.originate(ctx, "", plainNLRI(prefix)); err != nil {
			return fmt.Errorf("announcing %s: %w", prefix, err)
		}
	}
	for _, prefix := range without(old, next) {
		if err := s.retract(ctx, "", plainNLRI(prefix)); err != nil {
			return fmt.Errorf("withdrawing %s: %w", prefix, err)
		}
	}
	return nil
}

// attracted returns the prefixes whose traffic this node asks the Internet for.
func attracted(s *wire.Settings) []netip.Prefix {
	if s.Role == config.RoleServer || s.Role == config.RoleClient {
		return s.SIRs
	}
	return slices.Concat(s.VPs, s.SIRs)
}

// announce changes what the parent has this node originate. A Server's Relays
// are in mappingVRF, and get plain routes. A gateway's share the global table
// with transit peers, so they get the VRF's routes as they are, in the VPN
// families: as plain routes, each withdrawal would reach the Internet.
func (s *speaker) announce(ctx context.Context, role config.Role, changes []wire.Announcement) (err error) {
	vrf, nlriOf, attrs := "", vpnNLRI, []bgp.PathAttributeInterface(nil)
	if role == config.RoleServer {
		vrf, nlriOf, attrs = mappingVRF, plainNLRI, append(attrs, forMembers)
	}
	for _, change := range changes {
		switch {
		case change.Topic == wire.OfMapping:
			err = s.announceMapping(ctx, change)
		case change.Topic == wire.OfIdentifier:
			err = s.announceIdentifier(ctx, change)
		case change.Withdraw:
			err = s.retract(ctx, vrf, nlriOf(change.Prefix))
		default:
			err = s.originate(ctx, vrf, nlriOf(change.Prefix), attrs...)
		}
		if err != nil {
			return fmt.Errorf("announcing a change to %s: %w", change.Prefix, err)
		}
	}
	return nil
}

func (s *speaker) retract(ctx context.Context, vrf string, nlri bgp.AddrPrefixInterface) error {
	path, err := localPath(nlri)
	if err != nil { // given no path, DeletePath would take every local route
		return err
	}
	return s.bgp.DeletePath(ctx, &api.DeletePathRequest{VrfId: vrf, Path: path})
}

func (s *speaker) originate(ctx context.Context, vrf string, nlri bgp.AddrPrefixInterface, extra ...bgp.PathAttributeInterface) error {
	path, err := localPath(nlri, extra...)
	if err != nil {
		return err
	}
	_, err = s.bgp.AddPath(ctx, &api.AddPathRequest{VrfId: vrf, Path: path})
	return err
}

// localPath leaves the next hop for the export policy to fill in, unless an
// extra attribute gives one.
func localPath(nlri bgp.AddrPrefixInterface, extra ...bgp.PathAttributeInterface) (*api.Path, error) {
	attrs := slices.Concat([]bgp.PathAttributeInterface{bgp.NewPathAttributeOrigin(bgp.BGP_ORIGIN_ATTR_TYPE_IGP)}, extra)
	if slices.ContainsFunc(extra, func(a bgp.PathAttributeInterface) bool { return a.GetType() == bgp.BGP_ATTR_TYPE_MP_REACH_NLRI }) {
		return apiutil.NewPath(nlri, false, attrs, time.Now())
	}
	nextHop := "::"
	if nlri.AFI() == bgp.AFI_IP {
		if nextHop = "0.0.0.0"; nlri.SAFI() == bgp.SAFI_UNICAST {
			return apiutil.NewPath(nlri, false, append(attrs, bgp.NewPathAttributeNextHop(nextHop)), time.Now())
		}
	}
	reach := bgp.NewPathAttributeMpReachNLRI(nextHop, []bgp.AddrPrefixInterface{nlri})
	return apiutil.NewPath(nlri, false, append(attrs, reach), time.Now())
}

func plainNLRI(prefix netip.Prefix) bgp.AddrPrefixInterface {
	if prefix.Addr().Is4() {
		return bgp.NewIPAddrPrefix(uint8(prefix.Bits()), prefix.Addr().String())
	}
	return bgp.NewIPv6AddrPrefix(uint8(prefix.Bits()), prefix.Addr().String())
}

// vpnNLRI names a prefix of mappingVRF from outside it. The label means nothing.
func vpnNLRI(prefix netip.Prefix) bgp.AddrPrefixInterface {
	label := *bgp.NewMPLSLabelStack(0)
	if prefix.Addr().Is4() {
		return bgp.NewLabeledVPNIPAddrPrefix(uint8(prefix.Bits()), prefix.Addr().String(), label, mappingRD)
	}
	return bgp.NewLabeledVPNIPv6AddrPrefix(uint8(prefix.Bits()), prefix.Addr().String(), label, mappingRD)
}
