package control

import (
	"cmp"
	"net/netip"

	"cairn/internal/config"
	"cairn/internal/fib"
	"cairn/internal/rib"
	"cairn/internal/stats"
)

// applyConfig makes the RIB say what the configuration says.
func (d *daemon) applyConfig() error {
	c, routes := d.Config, routeSet{}
	for _, route := range c.Routes {
		routes.add(route.Prefix, d.staticRoute(rib.SourceConfig, route))
	}

	d.rib.SetOverlay(overlaySettings(c))
	if c.Role().Relays() {
		for _, vp := range c.Overlay.Prefixes {
			routes.add(vp, rib.Route{Source: rib.SourceVP, Kind: fib.Reject, Reason: stats.DropNoEP})
		}
		for _, other := range c.Overlay.Companions {
			for _, vp := range other.Prefixes {
				routes.add(vp, rib.Route{Source: rib.SourceConfig, Kind: fib.Tunnel, Hops: []rib.Hop{{Addr: other.Anycast()}}})
			}
		}
		for _, m := range c.Overlay.Mappings {
			routes.add(m.Prefix, rib.Route{Source: rib.SourceConfig, Kind: fib.Tunnel, Hops: hopsTo(m.Servers, 0)})
		}
	}

	err := d.applyILA(routes) // the routes must follow its table even so
	d.addTenants(routes)
	d.addEAFMappings(routes)
	return cmp.Or(err, d.configured.replace(d.rib, routes), d.refreshStored())
}

func (d *daemon) staticRoute(source rib.Source, route config.Route) rib.Route {
	switch route.Type {
	case config.RouteBlackhole:
		return rib.Route{Source: source, Kind: fib.Reject, Reason: stats.DropBlackhole}
	case config.RouteUnreachable:
		return rib.Route{Source: source, Kind: fib.Reject, Reason: stats.DropUnreachable}
	}
	link := d.linkIndex(route.Interface)
	if len(route.Via) == 0 {
		return rib.Route{Source: source, Kind: fib.Forward, Hops: []rib.Hop{{Link: link}}}
	}
	return rib.Route{Source: source, Kind: fib.Forward, Hops: hopsTo(route.Via, link)}
}

// linkIndex returns zero for no name, and for an absent interface an index
// that is never up.
func (d *daemon) linkIndex(name string) int {
	if index, ok := d.linkByName[name]; ok || name == "" {
		return index
	}
	return -1
}

func hopsTo(addrs []netip.Addr, link int) []rib.Hop {
	hops := make([]rib.Hop, len(addrs))
	for i, addr := range addrs {
		hops[i] = rib.Hop{Addr: addr, Link: link}
	}
	return hops
}

func overlaySettings(c *config.Config) rib.Overlay {
	if c.Overlay == nil {
		return rib.Overlay{}
	}
	o := rib.Overlay{Locators: c.Overlay.Locators, UDP: usesUDP(c.Overlay), PathMTU: c.Overlay.PathMTU, Spread: c.Overlay.Spread}
	if c.BGP != nil {
		for _, n := range c.BGP.Neighbors {
			if n.Kind == config.KindServer {
				o.Peers = append(o.Peers, n.Locator)
			}
		}
	}
	return o
}
