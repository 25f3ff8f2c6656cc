package control

import (
	"net/netip"
	"reflect"
	"slices"
	"time"

	"cairn/control/internal/kernel"
	"cairn/internal/aero"
	"cairn/internal/config"
)

// Nothing is sent to these. They are reserved, so the route to one is the
// default route.
var elsewhere = [...]netip.Addr{netip.MustParseAddr("192.0.0.170"), netip.MustParseAddr("100::1")}

func isUplink(c *config.Config, name string) bool {
	return c.Role() == config.RoleClient && slices.ContainsFunc(c.Overlay.Links, func(l config.Link) bool { return l.Interface == name })
}

// applyWatched follows a change of a Client's links, addresses or routes.
func (d *daemon) applyWatched(links []kernel.Link) (err error) {
	if !reflect.DeepEqual(links, d.allLinks) {
		err = d.applyLinks(links)
	}
	d.overlay.client.finder.Hurry()
	d.refreshUplinks()
	return err
}

// refreshUplinks tells a Client which uplinks lead to its Servers, and how.
func (d *daemon) refreshUplinks() {
	c := d.overlay.client
	var uplinks []aero.Link
	for i, configured := range d.Config.Overlay.Links {
		name := configured.Interface
		link := d.links[d.linkByName[name]]
		if !link.Up {
			continue
		}
		uplink := aero.Link{
			ID: uint8(i + 1), Name: name, Index: link.Index, Preference: configured.Preference,
			IPv4: d.attachment(link, elsewhere[0]), IPv6: d.attachment(link, elsewhere[1]),
		}
		if uplink.IPv4.Addr.IsValid() || uplink.IPv6.Addr.IsValid() {
			uplinks = append(uplinks, uplink)
		}
	}
	c.SetLinks(time.Now(), uplinks)
}

// attachment says how Linux would reach the Servers in the family of anywhere by
// a link. A link counts only once it has both an address and a route, so that the
// first message after a move is not lost.
func (d *daemon) attachment(link kernel.Link, anywhere netip.Addr) (a aero.Attachment) {
	c := d.overlay.client
	for _, server := range c.servers {
		if server.Is4() != anywhere.Is4() {
			continue
		}
		way, routed := c.watcher.Way(link.Index, server)
		own := slices.IndexFunc(link.Addrs, func(p netip.Prefix) bool { return p.Addr() == way.Source })
		if !routed || own < 0 || !way.Source.IsGlobalUnicast() {
			continue
		}
		if !a.Addr.IsValid() {
			a.Addr, a.Subnet = way.Source, link.Addrs[own].Masked()
		}
		if a.Gateway.IsValid() && way.Gateway.IsValid() && way.Gateway != a.Gateway && len(d.Config.Overlay.Links) == 1 {
			return aero.Attachment{Addr: a.Addr, Subnet: a.Subnet} // the RIB has every route of the only uplink
		}
		if !a.Gateway.IsValid() {
			a.Gateway = way.Gateway
		}
	}
	if a.Addr.IsValid() && !a.Gateway.IsValid() {
		// The Servers are on the link, but correspondents need not be.
		way, _ := c.watcher.Way(link.Index, anywhere)
		a.Gateway = way.Gateway
	}
	return a
}

// ownSource returns an address of the host in one of a Client's prefixes: its
// Server lets nothing through from any other.
func (d *daemon) ownSource(prefix netip.Prefix) netip.Addr {
	addrs := d.delegated().hostAddrs()
	for _, link := range d.allLinks {
		for _, own := range link.Addrs {
			if link.Index != d.hostLink {
				addrs = append(addrs, own.Addr())
			}
		}
	}
	if i := slices.IndexFunc(addrs, prefix.Contains); i >= 0 {
		return addrs[i]
	}
	return netip.Addr{}
}
