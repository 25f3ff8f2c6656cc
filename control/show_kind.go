package control

import (
	"net/netip"
	"slices"

	"cairn/internal/api"
	"cairn/internal/fib"
	"cairn/internal/header"
	"cairn/internal/rib"
	"cairn/internal/stats"
)

// kindView is how operators see one kind of route or action.
type kindView struct {
	action  string
	mapping bool // listed among the mappings, not the routes
	hopBits int  // if its hops are prefixes, their length
	hops    int  // if only its first hops are ways to go, how many
	// drop names the counter of an action that discards. It is given the reason
	// that the action carries.
	drop func(stats.Drop) stats.Drop
	// path describes an action that sends a packet for dst on. It returns the
	// address that is looked up next, if there is one.
	path func(p *api.Path, a *fib.Action, dst netip.Addr) netip.Addr
}

// kindViews is all that show and lookup know of each kind.
var kindViews = map[fib.Kind]kindView{
	fib.NoRoute:    {action: api.ActionUnreachable, drop: func(stats.Drop) stats.Drop { return stats.DropNoRoute }},
	fib.Reject:     {action: api.ActionUnreachable, drop: func(own stats.Drop) stats.Drop { return own }},
	fib.Domain:     {action: api.ActionUnreachable, drop: func(stats.Drop) stats.Drop { return stats.DropNoIdentifier }},
	fib.Local:      {action: api.ActionLocal},
	fib.Forward:    {action: api.ActionForward, path: forwardPath},
	fib.Connected:  {action: api.ActionForward, path: connectedPath},
	fib.Tunnel:     {action: api.ActionTunnel, mapping: true, path: tunnelPath},
	fib.Translate:  {action: api.ActionILA, mapping: true, hopBits: 64, path: translatePath},
	fib.Native:     {action: api.ActionNative, mapping: true},
	fib.EAF:        {action: api.ActionEAF, mapping: true, path: eafPath},
	fib.Virtual:    {action: api.ActionILA},
	fib.Deliver:    {action: api.ActionForward, path: deliverPath},
	fib.Listen:     {action: api.ActionForward},
	fib.Restore:    {action: api.ActionILA, hopBits: 64, path: restorePath},
	fib.Alias:      {action: api.ActionILA},
	fib.Substitute: {action: api.ActionILA, hops: 1, path: substitutePath},
	fib.Relocate:   {action: api.ActionILA, hopBits: 64, path: relocatePath},
	fib.Reassign:   {action: api.ActionILA, hopBits: 64, path: reassignPath},
}

var standingNames = [...]string{rib.Active: api.StateActive, rib.Beaten: api.StateBeaten, rib.Unusable: api.StateUnusable}

func (v kindView) reason(own stats.Drop) string {
	if v.drop == nil {
		return ""
	}
	return v.drop(own).String()
}

func forwardPath(p *api.Path, a *fib.Action, _ netip.Addr) netip.Addr {
	return connectedPath(p, a, a.RemoteAddr())
}

func connectedPath(p *api.Path, _ *fib.Action, dst netip.Addr) netip.Addr {
	p.Via, p.NextHop = dst.String(), dst
	return netip.Addr{}
}

func tunnelPath(p *api.Path, a *fib.Action, _ netip.Addr) netip.Addr {
	p.Transform, p.Via = "encapsulate", a.RemoteAddr().String()
	p.Source, p.Destination, p.UDPPort = netip.AddrFrom16(a.Source).Unmap(), a.RemoteAddr(), a.RemotePort
	p.Spread = a.Flags&fib.Spread != 0
	return rerouted(p, a)
}

// translatePath and restorePath take an action from asApplied.
func translatePath(p *api.Path, a *fib.Action, _ netip.Addr) netip.Addr {
	p.Transform, p.Via = "translate", netip.PrefixFrom(a.RemoteAddr(), 64).Masked().String()
	p.Destination, p.Checksum = a.RemoteAddr(), a.Checksum.String()
	return rerouted(p, a)
}

func restorePath(p *api.Path, a *fib.Action, _ netip.Addr) netip.Addr {
	p.Destination, p.Checksum = a.RemoteAddr(), a.Checksum.String()
	p.Transform, p.Via = "restore", p.Destination.String()
	return p.Destination
}

func rerouted(p *api.Path, a *fib.Action) netip.Addr {
	if a.Flags&fib.Reroute == 0 {
		return netip.Addr{}
	}
	return p.Destination
}

// routeView runs on the control goroutine.
func (d *daemon) routeView(offer rib.Offer) api.Route {
	view := kindViews[offer.Route.Kind]
	route := api.Route{
		Prefix: offer.Prefix, Source: offer.Route.Source.String(), State: standingNames[offer.Standing],
		Action: view.action, Reason: view.reason(offer.Route.Reason), Via: []string{},
	}
	if offer.Route.Kind == fib.EAF && offer.Route.Flags&fib.IPinIP != 0 {
		route.Action = api.ActionTunnel
	}
	for i, hop := range offer.Route.Hops {
		switch {
		case view.hops != 0 && i >= view.hops:
		case view.hopBits != 0:
			route.Via = append(route.Via, netip.PrefixFrom(hop.Addr, view.hopBits).String())
		case hop.Port != 0 && hop.Port != header.AEROPort:
			route.Via = append(route.Via, netip.AddrPortFrom(hop.Addr, hop.Port).String())
		case hop.Addr.IsValid():
			route.Via = append(route.Via, hop.Addr.String())
		}
		if link, ok := d.links[hop.Link]; ok && !slices.Contains(route.Interfaces, link.Name) {
			route.Interfaces = append(route.Interfaces, link.Name)
		}
		if hop.Neighbor.IsValid() && !slices.Contains(route.Neighbors, hop.Neighbor) {
			route.Neighbors = append(route.Neighbors, hop.Neighbor)
		}
	}
	return route
}
