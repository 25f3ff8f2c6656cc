package control

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"

	"cairn/control/internal/kernel"
	"cairn/dataplane"
	"cairn/internal/config"
	"cairn/internal/fib"
	"cairn/internal/rib"
)

// openHostPort makes the tun device once a configuration needs it. It then
// stays until the daemon stops.
func (d *daemon) openHostPort(c *config.Config) error {
	if d.hostLink != 0 || (c.Overlay == nil && c.APT == nil && !etrOf(c).IsValid() && len(c.ILA.Domains) == 0) {
		return nil
	}
	name, err := d.dataplane.OpenHostPort()
	if err == nil {
		d.hostLink, err = kernel.PrepareHostPort(name)
	}
	return err
}

// applyLinks follows a change of any interface or address.
func (d *daemon) applyLinks(all []kernel.Link) (err error) {
	before := d.linkByName
	d.allLinks = all
	d.links, d.linkByName = map[int]kernel.Link{}, map[string]int{}
	links := map[int]rib.Link{}
	var ports [fib.MaxPorts]fib.Port
	portLinks := make([]dataplane.Link, len(d.ports))
	for _, link := range all {
		port := d.portNamed(link.Name)
		if port >= 0 && d.attached.Ports[port].Index != link.Index {
			link.Up = false // not attached, so routes and tunnels should go another way
		}
		d.links[link.Index], d.linkByName[link.Name] = link, link.Index
		d.hostLinkSeen = d.hostLinkSeen || link.Index == d.hostLink
		underlay := d.onlyTunnels(link, port >= 0)
		if port < 0 {
			links[link.Index] = rib.Link{Port: rib.NoPort, Up: link.Up, Underlay: underlay}
			continue
		}
		tenant := isTenantLink(d.Config, link.Name)
		links[link.Index] = rib.Link{Port: port, MAC: link.MAC, MTU: min(link.MTU, d.attached.MaxMTU), Up: link.Up, Underlay: underlay, Tenant: tenant}
		ports[port] = fib.Port{Addr4: d.sourceOn(link, all, netip.Addr.Is4), Addr6: d.sourceOn(link, all, netip.Addr.Is6), Sealed: underlay}
		ports[port].Untrusted = slices.Contains(d.Config.ILA.Untrusted, link.Name)
		if a := d.Config.APT; a != nil {
			ports[port].User, ports[port].Border = slices.Contains(a.UserInterfaces, link.Name), slices.Contains(a.BorderInterfaces, link.Name)
		}
		if own := d.delegated().own; isUplink(d.Config, link.Name) {
			ports[port].Addr4, ports[port].Addr6 = d.ownSource(own.IPv4), d.ownSource(own.IPv6)
		}
		portLinks[port] = dataplane.Link{Index: link.Index, MAC: link.MAC, MTU: link.MTU, Tenant: tenant, EAF: d.Config.EAF != nil}
	}
	for port, link := range portLinks {
		d.ports[port].link.Store(int64(link.Index))
	}
	err = cmp.Or(d.dataplane.SetLinks(portLinks), d.rib.SetLinks(links, ports))
	d.applyEAF(&ports)
	err = cmp.Or(err, d.applyLocals())
	if d.configured != nil && (!maps.Equal(before, d.linkByName) || len(d.Config.ILA.Tenants) > 0) {
		err = cmp.Or(err, d.applyConfig()) // routes and tenants name interfaces
	}
	return err
}

// onlyTunnels reports whether a link carries nothing that this node forwards
// but tunnels: every link of a Server, and all but a Client's own network.
func (d *daemon) onlyTunnels(link kernel.Link, isPort bool) bool {
	role := d.Config.Role()
	return role == config.RoleServer || role == config.RoleClient && (!isPort || isUplink(d.Config, link.Name))
}

// sourceOn returns a link's first global address of a family. An unnumbered
// link borrows one, from the loopback interface if it can.
func (d *daemon) sourceOn(link kernel.Link, all []kernel.Link, ofFamily func(netip.Addr) bool) netip.Addr {
	for _, candidate := range append([]kernel.Link{link}, all...) {
		if candidate.Index != link.Index && isTenantLink(d.Config, candidate.Name) {
			continue
		}
		for _, own := range candidate.Addrs {
			if addr := own.Addr(); ofFamily(addr) && addr.IsGlobalUnicast() && candidate.Index != d.hostLink {
				return addr
			}
		}
	}
	return netip.Addr{}
}
