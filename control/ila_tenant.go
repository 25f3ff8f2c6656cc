package control

import (
	"net/netip"
	"slices"

	"cairn/internal/api"
	"cairn/internal/config"
	"cairn/internal/fib"
	"cairn/internal/ila"
	"cairn/internal/rib"
)

// addTenants gives the RIB the virtual networks, and routes their routes.
func (d *daemon) addTenants(routes routeSet) {
	tenants := make([]rib.Tenant, len(d.Config.ILA.Tenants))
	for i := range tenants {
		tenants[i] = d.tenant(&d.Config.ILA.Tenants[i])
	}
	d.rib.SetTenants(tenants, routes.add)
}

func (d *daemon) tenant(c *config.Tenant) rib.Tenant {
	domain, _ := d.Config.ILA.TenantDomain(c)
	sir, _ := ila.Split(d.Config.ILA.Domains[domain].SIR.Addr())
	t := rib.Tenant{
		Tenant: fib.Tenant{
			VNID: c.VNID, Domain: d.domains[domain], SIR: sir, IPv4: c.IPv4, IPv6: c.IPv6,
			Allow: c.Allow, Outside: c.Outside, Services: c.Services, Aliases: map[netip.Addr]netip.Addr{},
		},
		Homes: map[netip.Addr]int{}, Groups: c.Groups,
	}
	for _, name := range c.Interfaces {
		t.Interfaces = append(t.Interfaces, d.linkIndex(name))
	}
	for _, system := range c.Systems {
		t.Homes[system.Address] = d.linkIndex(c.InterfaceOf(system))
	}
	for _, alias := range c.Aliases {
		t.Aliases[alias.IPv4] = alias.Address
	}
	return t
}

func deliverPath(p *api.Path, a *fib.Action, dst netip.Addr) netip.Addr {
	p.Transform, p.Destination = "deliver", a.RemoteAddr()
	return forwardPath(p, a, dst)
}

// isTenantLink reports whether an interface belongs to a virtual network, so
// that its addresses and routes mean nothing to the rest of the node.
func isTenantLink(c *config.Config, name string) bool {
	return slices.ContainsFunc(c.ILA.Tenants, func(t config.Tenant) bool { return slices.Contains(t.Interfaces, name) })
}
