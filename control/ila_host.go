package control

import (
	"cmp"
	"net/netip"

	"cairn/control/internal/kernel"
	"cairn/internal/config"
	"cairn/internal/ila"
	"cairn/internal/netaddr"
)

// applyHostRole puts the host's SIR addresses on the tun device, and routes each
// domain there, so that what local programs send passes through the workers.
func (d *daemon) applyHostRole() (err error) {
	wanted := map[netip.Prefix]kernel.HostRoutes{}
	for _, domain := range d.Config.ILA.Domains {
		for n, sir := range domain.SIRs() {
			if len(domain.Addresses) > 0 {
				wanted[sir] = d.hostRoutesFor(domain, n)
			}
		}
	}
	for sir, router := range d.sirRouters {
		if _, kept := wanted[sir]; !kept {
			err = cmp.Or(err, router.Set(kernel.HostRoutes{}))
			delete(d.sirRouters, sir)
		}
	}
	for sir, routes := range wanted {
		if d.sirRouters[sir] == nil {
			router, err := kernel.NewHostRouter(d.hostLink)
			if err != nil {
				return err
			}
			d.sirRouters[sir] = router
		}
		err = cmp.Or(err, d.sirRouters[sir].Set(routes))
	}
	return err
}

// hostRoutesFor is for the nth SIR prefix of a domain.
func (d *daemon) hostRoutesFor(domain config.Domain, n int) (routes kernel.HostRoutes) {
	sir := domain.SIRs()[n]
	prefix, _ := ila.Split(sir.Addr())
	for _, addr := range domain.Addresses {
		_, id := ila.Split(addr)
		routes.Addrs = append(routes.Addrs, ila.Join(prefix, id))
	}
	for _, part := range partsOf(domain, n) {
		routes.To = append(routes.To, part.of(sir))
	}
	for _, nonLocal := range d.Config.ILA.NonLocals {
		if sir.Contains(nonLocal.Identifier) {
			routes.To = append(routes.To, netaddr.Host(nonLocal.Address))
		}
	}
	return routes
}
