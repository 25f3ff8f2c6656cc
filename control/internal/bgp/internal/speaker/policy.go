package speaker

import (
	"context"
	"fmt"
	"net/netip"
	"slices"

	api "github.com/osrg/gobgp/v3/api"

	"cairn/control/internal/bgp/internal/wire"
	"cairn/internal/config"
)

// importRules says what is taken from whom (IRON section 5.3). The first match
// decides, and no match rejects. The full table's rules come first.
func importRules(s *wire.Settings) *policy {
	p := &policy{name: "import"}
	external := ofKind(s, config.KindTransit, config.KindRelay)
	p.add(reject, rule{throughAS: s.ASN})
	for _, family := range []*api.Family{vpn4, vpn6} { // a gateway's Clients
		gateways := rule{neighbors: ofKind(s, config.KindRelay), family: family}
		p.addWithin(reject, gateways, s.SIRs)
		p.addWithin(accept, gateways, s.VPs)
		p.add(reject, gateways)
	}
	if mappers := ofKind(s, config.KindMapper); len(mappers) > 0 {
		p.addWithin(accept, rule{neighbors: mappers, hostsOnly: true}, carriers)
		p.addWithin(reject, rule{neighbors: external, hostsOnly: true}, carriers)
	}
	p.addWithin(reject, rule{neighbors: external}, slices.Concat(s.VPs, s.SIRs, s.Locators))
	p.add(accept, rule{neighbors: external})
	nodes := ofKind(s, config.KindILA)
	// Such as this node's own announcement, come back: it would map to itself.
	p.add(reject, rule{neighbors: nodes, nextHops: slices.Concat(s.Locators, s.SIRs)})
	p.addWithin(accept, rule{neighbors: nodes, hostsOnly: true}, s.SIRs)
	servers := ofKind(s, config.KindServer)
	p.addWithin(reject, rule{neighbors: servers}, s.SIRs)
	p.addWithin(accept, rule{neighbors: servers}, s.VPs)
	importEAF(p, s)
	p.add(accept, rule{source: api.Conditions_ROUTE_TYPE_LOCAL})
	return p
}

// exportRules says what is sent to whom, with this node as next hop. Of the
// local routes, transit peers can see the VPs and SIR prefixes, Servers the
// defaults, and Relays our Clients: see mappingVRF, which also hides what Servers
// and ILA nodes send.
func exportRules(s *wire.Settings, sessions *sessions) *policy {
	p := &policy{name: "export"}
	send := func(source api.Conditions_RouteType, to []netip.Addr) {
		for _, addr := range to {
			session, _ := sessions.get(addr)
			one := []netip.Addr{addr}
			p.add(acceptVia(session.local.ipv4), rule{neighbors: one, source: source, family: ipv4})
			p.add(acceptVia(session.local.ipv6), rule{neighbors: one, source: source, family: ipv6})
		}
	}
	send(api.Conditions_ROUTE_TYPE_EXTERNAL, ofKind(s, config.KindRelay))
	// These two spare the full table a walk through the rest.
	p.add(reject, rule{source: api.Conditions_ROUTE_TYPE_EXTERNAL})
	p.add(reject, rule{source: api.Conditions_ROUTE_TYPE_INTERNAL})
	send(api.Conditions_ROUTE_TYPE_LOCAL, ofKind(s, config.KindMapper)) // mapperVRF shows them carriers alone
	p.addWithin(reject, rule{hostsOnly: true}, carriers)
	// Local identifiers keep their next hop, which is the locator.
	p.addWithin(accept, rule{neighbors: ofKind(s, config.KindILA), hostsOnly: true}, s.SIRs)
	p.addWithin(reject, rule{hostsOnly: true}, s.SIRs)
	send(api.Conditions_ROUTE_TYPE_LOCAL, ofKind(s, config.KindTransit, config.KindServer))

	sendClients := func(kind config.NeighborKind, v4, v6 *api.Family) {
		for _, addr := range ofKind(s, kind) {
			session, _ := sessions.get(addr)
			one := []netip.Addr{addr}
			p.add(acceptVia(session.local.ipv4), rule{neighbors: one, family: v4, within: notDefault4})
			p.add(acceptVia(session.local.ipv6), rule{neighbors: one, family: v6, within: notDefault6})
		}
	}
	sendClients(wire.KindUpstream, ipv4, ipv6)
	sendClients(config.KindRelay, vpn4, vpn6)
	return p
}

// The local routes of mappingVRF are the two defaults, and Clients' prefixes.
var (
	notDefault4 = []netip.Prefix{netip.MustParsePrefix("0.0.0.0/1"), netip.MustParsePrefix("128.0.0.0/1")}
	notDefault6 = []netip.Prefix{netip.MustParsePrefix("::/1"), netip.MustParsePrefix("8000::/1")}
)

// ofKind never returns nil, which in a rule would mean everyone.
func ofKind(s *wire.Settings, kinds ...config.NeighborKind) []netip.Addr {
	addrs := []netip.Addr{}
	for _, n := range s.Neighbors {
		if slices.Contains(kinds, n.Kind) {
			addrs = append(addrs, n.Address)
		}
	}
	return addrs
}

// setPolicies replaces both policies in one step.
func (s *speaker) setPolicies(ctx context.Context, settings *wire.Settings) error {
	request := &api.SetPoliciesRequest{}
	for _, p := range []*policy{importRules(settings), exportRules(settings, s.sessions)} {
		request.DefinedSets = append(request.DefinedSets, p.sets...)
		request.Policies = append(request.Policies, &api.Policy{Name: p.name, Statements: p.statements})
	}
	if err := s.bgp.SetPolicies(ctx, request); err != nil {
		return fmt.Errorf("setting BGP policy: %w", err)
	}
	return nil
}

// assignPolicies puts the policies in force; setPolicies keeps them so.
func (s *speaker) assignPolicies(ctx context.Context, settings *wire.Settings) error {
	if err := s.setPolicies(ctx, settings); err != nil {
		return err
	}
	for name, direction := range map[string]api.PolicyDirection{"import": api.PolicyDirection_IMPORT, "export": api.PolicyDirection_EXPORT} {
		err := s.bgp.SetPolicyAssignment(ctx, &api.SetPolicyAssignmentRequest{Assignment: &api.PolicyAssignment{
			Name: "global", Direction: direction, Policies: []*api.Policy{{Name: name}}, DefaultAction: api.RouteAction_REJECT,
		}})
		if err != nil {
			return fmt.Errorf("assigning BGP policy: %w", err)
		}
	}
	return nil
}
