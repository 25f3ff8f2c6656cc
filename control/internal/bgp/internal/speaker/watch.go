package speaker

import (
	"context"
	"net/netip"
	"slices"
	"time"

	api "github.com/osrg/gobgp/v3/api"
	"google.golang.org/protobuf/proto"

	"cairn/control/internal/bgp/internal/wire"
	"cairn/internal/config"
)

// watch subscribes to GoBGP. One subscription keeps the order of best paths,
// End-of-RIB markers and session changes. A batch size would split a prefix's
// paths across events.
func (s *speaker) watch(ctx context.Context) error {
	request := &api.WatchEventRequest{
		Peer: &api.WatchEventRequest_Peer{},
		Table: &api.WatchEventRequest_Table{Filters: []*api.WatchEventRequest_Table_Filter{
			{Type: api.WatchEventRequest_Table_Filter_BEST},
			{Type: api.WatchEventRequest_Table_Filter_EOR},
		}},
	}
	var d decoder
	return s.bgp.WatchEvent(ctx, request, func(event *api.WatchEventResponse) {
		if peer := event.GetPeer(); peer != nil {
			s.sessionChanged(ctx, peer.GetPeer().GetState())
			return
		}
		s.tableEvents.Add(1)
		switch paths := event.GetTable().GetPaths(); {
		case len(paths) == 0: // a change that left the best paths alone
		case paths[0].GetNlri() == nil:
			s.sessions.update(parseAddr(paths[0].GetNeighborIp()), func(session *session) {
				session.ended |= familyBit(paths[0].GetFamily())
			})
			s.checkProgress()
		default:
			s.bestChanged(&d, paths)
		}
	})
}

func (s *speaker) sessionChanged(ctx context.Context, state *api.PeerState) {
	up := state.GetSessionState() == api.PeerState_ESTABLISHED
	s.sessions.update(parseAddr(state.GetNeighborAddress()), func(session *session) {
		session.families, session.ended = 0, 0
		if up != session.up {
			session.up, session.since = up, time.Now()
		}
		if up {
			go s.established(ctx, session.Neighbor)
		}
	})
}

// established learns which End-of-RIB markers a new session owes.
func (s *speaker) established(ctx context.Context, n wire.Neighbor) {
	const restartState = 0x8 // RFC 4724 section 3
	var families familySet
	var helping bool
	for _, capability := range s.lookUpPeer(ctx, n.Address).GetState().GetRemoteCap() {
		var multiprotocol api.MultiProtocolCapability
		var restart api.GracefulRestartCapability
		switch {
		case capability.UnmarshalTo(&multiprotocol) == nil:
			families |= familyBit(multiprotocol.GetFamily())
		case capability.UnmarshalTo(&restart) == nil:
			helping = n.GracefulRestart && restart.GetFlags()&restartState == 0
		}
	}
	if families == 0 {
		families = familyBit(ipv4)
	}
	s.sessions.update(n.Address, func(session *session) {
		if session.up {
			session.families, session.helping = families, helping
		}
	})
	s.checkProgress()
	s.log.check("updating next hops", s.refreshLocalEnd(ctx, n))
}

// bestChanged takes the whole best set of one prefix, or its withdrawal.
func (s *speaker) bestChanged(d *decoder, paths []*api.Path) {
	mapping := paths[0].GetFamily().GetSafi() == api.Family_SAFI_MPLS_VPN
	prefix := d.prefix(paths[0], mapping)
	// An IPv4-mapped prefix would get past the IPv4 rules of the policy.
	if !prefix.IsValid() || prefix.Addr().Is4In6() {
		return
	}
	d.set.Paths = d.set.Paths[:0]
	for _, p := range paths {
		// Local routes have no session, nor have those of a neighbour just removed.
		from, ok := s.sessions.get(parseAddr(p.GetNeighborIp()))
		if !ok || p.GetIsWithdraw() || isExternal(from.Kind) == mapping {
			continue
		}
		if path, usable := resolve(&from, d.nextHop(p)); usable {
			d.set.Kind, d.set.Paths = from.Kind, append(d.set.Paths, path)
		}
	}
	if len(d.set.Paths) == 0 {
		s.feed.withdraw(prefix, mapping)
		return
	}
	slices.SortFunc(d.set.Paths, func(a, b wire.Path) int { return a.Neighbor.Compare(b.Neighbor) })
	s.feed.announce(prefix, &d.set)
}

// resolve gives a next hop the meaning that it has for the neighbour's kind.
func resolve(from *session, nextHop netip.Addr) (path wire.Path, usable bool) {
	switch {
	case from.Kind == config.KindServer:
		nextHop = from.Locator
	case from.Kind == config.KindILA:
		if !nextHop.Is6() || !nextHop.IsGlobalUnicast() {
			return path, false
		}
	case !nextHop.IsValid() || nextHop.IsUnspecified():
		// Of a pair of IPv6 next hops, GoBGP keeps the global one even if it is ::.
		nextHop = from.Address
	}
	path = wire.Path{Neighbor: from.Address, NextHop: nextHop.WithZone("")}
	if nextHop.IsLinkLocalUnicast() {
		path.Link = from.local.link
	}
	return path, !nextHop.IsMulticast()
}

// A decoder reads GoBGP's protobuf paths into messages that it reuses.
type decoder struct {
	plain api.IPAddressPrefix
	vpn   api.LabeledVPNIPAddressPrefix
	hop   api.NextHopAttribute
	reach api.MpReachNLRIAttribute
	set   wire.PathSet
}

func (d *decoder) prefix(p *api.Path, inVRF bool) netip.Prefix {
	var nlri interface {
		proto.Message
		GetPrefix() string
		GetPrefixLen() uint32
	} = &d.plain
	if inVRF {
		nlri = &d.vpn
	}
	if p.GetNlri().UnmarshalTo(nlri) != nil {
		return netip.Prefix{}
	}
	addr := parseAddr(nlri.GetPrefix())
	if addr.Is4() != (p.GetFamily().GetAfi() == api.Family_AFI_IP) {
		return netip.Prefix{}
	}
	return netip.PrefixFrom(addr, int(nlri.GetPrefixLen())).Masked()
}

// nextHop prefers MP_REACH_NLRI: a path that has it came in it, and a NEXT_HOP
// beside it belongs to other prefixes of the same UPDATE.
func (d *decoder) nextHop(p *api.Path) (nextHop netip.Addr) {
	for _, attr := range p.GetPattrs() {
		switch {
		case attr.MessageIs(&d.reach) && attr.UnmarshalTo(&d.reach) == nil && len(d.reach.GetNextHops()) > 0:
			return parseAddr(d.reach.GetNextHops()[0]).Unmap()
		case attr.MessageIs(&d.hop) && attr.UnmarshalTo(&d.hop) == nil:
			nextHop = parseAddr(d.hop.GetNextHop())
		}
	}
	return nextHop
}
