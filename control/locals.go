package control

import (
	"cmp"
	"net/netip"
	"slices"

	"cairn/internal/config"
	"cairn/internal/fib"
	"cairn/internal/netaddr"
	"cairn/internal/rib"
)

// applyLocals tells the XDP program and the workers which addresses are the
// host's own, and at which of them tunnels end.
func (d *daemon) applyLocals() error {
	locals := map[netip.Addr]fib.Flags{}
	for _, link := range d.links {
		for _, own := range link.Addrs {
			if !own.Addr().IsGlobalUnicast() || link.Index == d.hostLink || isTenantLink(d.Config, link.Name) {
				continue
			}
			locals[own.Addr()] = 0
			if broadcast, ok := broadcastOf(own); ok {
				locals[broadcast] = 0
			}
			if isUplink(d.Config, link.Name) {
				locals[own.Addr()] = tunnelEnd(d.Config.Overlay)
			}
		}
	}
	for _, addr := range d.delegated().hostAddrs() {
		locals[addr] = 0
	}
	if overlay := d.Config.Overlay; overlay != nil {
		for _, locator := range overlay.Locators {
			locals[locator] = tunnelEnd(overlay)
		}
	}
	if etr := etrOf(d.Config); etr.IsValid() {
		locals[etr] |= fib.IPinIP
	}
	for _, addr := range aptEnds(d.Config.APT) {
		locals[addr] |= fib.IPinIP
	}
	routes := routeSet{}
	for addr, tunnels := range locals {
		routes.add(netaddr.Host(addr), rib.Route{Source: rib.SourceLocal, Kind: fib.Local, Flags: tunnels})
	}
	return cmp.Or(d.dataplane.SetLocals(locals), d.ownRoutes.replace(d.rib, routes))
}

// aptEnds returns the addresses at which APT's tunnels end.
func aptEnds(a *config.APT) []netip.Addr {
	switch {
	case a == nil:
		return nil
	case a.IsMapper():
		return slices.Concat(a.Addresses, a.Anycast)
	}
	return a.Addresses
}

// broadcastOf returns the directed broadcast address of an IPv4 subnet that
// has one.
func broadcastOf(subnet netip.Prefix) (netip.Addr, bool) {
	if !subnet.Addr().Is4() || subnet.Bits() > 30 {
		return netip.Addr{}, false
	}
	bytes := subnet.Addr().As4()
	for bit := subnet.Bits(); bit < 32; bit++ {
		bytes[bit/8] |= 0x80 >> (bit % 8)
	}
	return netip.AddrFrom4(bytes), true
}
