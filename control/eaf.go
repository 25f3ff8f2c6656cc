package control

import (
	"net/netip"

	"cairn/internal/api"
	"cairn/internal/config"
	"cairn/internal/fib"
	"cairn/internal/rib"
)

// etrOf returns the address at which a node is an ETR, if it is one.
func etrOf(c *config.Config) netip.Addr {
	if c.EAF == nil {
		return netip.Addr{}
	}
	return c.EAF.ETR
}

// applyEAF tells the workers what the [eaf] section says of the ports.
func (d *daemon) applyEAF(ports *[fib.MaxPorts]fib.Port) {
	c, settings := d.Config, rib.EAF{}
	if c.EAF != nil {
		settings.ETR, settings.MinCoreMTU, settings.MarkedOnly = c.EAF.ETR, c.EAF.MinCoreMTU, !c.EAF.UnwrapsAtETR()
		for port, p := range d.ports {
			settings.Accepts[port], settings.Sources[port] = c.AcceptsEAF(p.Name), ports[port].Addr4
		}
	}
	d.rib.SetEAF(settings)
}

// addEAFMappings passes over those to this node, so that all nodes can share
// one list and an ETR's [[route]] for the same prefix still stands.
func (d *daemon) addEAFMappings(routes routeSet) {
	if d.Config.EAF == nil {
		return
	}
	for _, m := range d.Config.EAF.Mappings {
		route := rib.Route{Source: rib.SourceConfig, Kind: fib.EAF, Hops: []rib.Hop{{Addr: m.ETR}}}
		if m.Encapsulation == config.EAFInIP {
			route.Flags = fib.IPinIP
		}
		if m.ETR != d.Config.EAF.ETR {
			routes.add(m.Prefix, route)
		}
	}
}

func eafPath(p *api.Path, a *fib.Action, _ netip.Addr) netip.Addr {
	p.Transform, p.Via, p.Destination = "mark", a.RemoteAddr().String(), a.RemoteAddr()
	return netip.Addr{}
}
