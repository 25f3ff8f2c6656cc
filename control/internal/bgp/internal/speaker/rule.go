package speaker

import (
	"fmt"
	"net/netip"

	api "github.com/osrg/gobgp/v3/api"

	"cairn/internal/netaddr"
)

// A policy is a list of GoBGP statements and the sets that they name.
type policy struct {
	name       string
	sets       []*api.DefinedSet
	statements []*api.Statement
}

// A rule matches the routes that meet all its non-zero fields.
type rule struct {
	neighbors []netip.Addr // the sender on import, the receiver on export
	source    api.Conditions_RouteType
	family    *api.Family
	throughAS uint32
	within    []netip.Prefix // equal to or inside one of these; see addWithin
	hostsOnly bool           // narrows within to full-length prefixes
	nextHops  []netip.Prefix // the next hop is in one of these
}

var (
	accept = &api.Actions{RouteAction: api.RouteAction_ACCEPT}
	reject = &api.Actions{RouteAction: api.RouteAction_REJECT}
)

// acceptVia sets the next hop, to the session's own address if given none.
func acceptVia(nextHop netip.Addr) *api.Actions {
	action := &api.NexthopAction{Self: true}
	if nextHop.IsValid() {
		action = &api.NexthopAction{Address: nextHop.String()}
	}
	return &api.Actions{RouteAction: api.RouteAction_ACCEPT, Nexthop: action}
}

// addWithin adds a rule for each family of prefixes, since a GoBGP set has one.
func (p *policy) addWithin(actions *api.Actions, r rule, prefixes []netip.Prefix) {
	for _, is4 := range []bool{true, false} {
		r.within = nil
		for _, prefix := range prefixes {
			if prefix.Addr().Is4() == is4 {
				r.within = append(r.within, prefix)
			}
		}
		if r.within != nil {
			p.add(actions, r)
		}
	}
}

func (p *policy) add(actions *api.Actions, r rule) {
	conditions := &api.Conditions{RouteType: r.source}
	if r.neighbors != nil {
		if len(r.neighbors) == 0 {
			return // to GoBGP an empty set matches everyone
		}
		set := &api.DefinedSet{DefinedType: api.DefinedType_NEIGHBOR}
		for _, addr := range r.neighbors {
			set.List = append(set.List, netaddr.Host(addr).String())
		}
		conditions.NeighborSet = p.define(set)
	}
	if r.within != nil {
		set := &api.DefinedSet{DefinedType: api.DefinedType_PREFIX}
		for _, prefix := range r.within {
			shortest, longest := uint32(prefix.Bits()), uint32(prefix.Addr().BitLen())
			if r.hostsOnly {
				shortest = longest
			}
			set.Prefixes = append(set.Prefixes, &api.Prefix{IpPrefix: prefix.String(), MaskLengthMin: shortest, MaskLengthMax: longest})
		}
		conditions.PrefixSet = p.define(set)
	}
	for _, prefix := range r.nextHops {
		conditions.NextHopInList = append(conditions.NextHopInList, prefix.String())
	}
	if r.throughAS != 0 {
		conditions.AsPathSet = p.define(&api.DefinedSet{
			DefinedType: api.DefinedType_AS_PATH, List: []string{fmt.Sprintf("_%d_", r.throughAS)},
		})
	}
	if r.family != nil {
		conditions.AfiSafiIn = []*api.Family{r.family}
	}
	p.statements = append(p.statements, &api.Statement{
		Name: fmt.Sprint(p.name, len(p.statements)), Conditions: conditions, Actions: actions,
	})
}

func (p *policy) define(set *api.DefinedSet) *api.MatchSet {
	set.Name = fmt.Sprint(p.name, len(p.sets))
	p.sets = append(p.sets, set)
	return &api.MatchSet{Type: api.MatchSet_ANY, Name: set.Name}
}
