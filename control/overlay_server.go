package control

import (
	"net/netip"
	"slices"
	"time"

	"cairn/internal/aero"
	"cairn/internal/config"
)

func serverSettings(c *config.Config) aero.ServerConfig {
	o := c.Overlay
	return aero.ServerConfig{
		Tunnel: tunnelSettings(o), ID: c.OverlayID(), Locators: o.Locators, VPs: o.Prefixes,
		Redirect: redirects[o.Redirect], Lease: time.Duration(o.Lease), Gateway: o.Role == config.RoleGateway,
	}
}

func staticClients(o *config.Overlay) (clients []aero.StaticClient) {
	for _, c := range o.Clients {
		clients = append(clients, aero.StaticClient{Prefixes: aero.PrefixesOf(c.Prefixes...), Locator: netip.AddrPortFrom(c.Locator.Addr, c.Locator.Port)})
	}
	return clients
}

// refreshRelays follows a change of the configuration or of a BGP session.
func (d *daemon) refreshRelays() {
	if d.overlay == nil || d.overlay.server == nil {
		return
	}
	relays := slices.Clone(d.Config.Overlay.Relays)
	if d.speaker != nil {
		for _, n := range d.Config.BGP.Neighbors {
			if n.Kind == config.KindRelay && d.speaker.Established(n.Address) && !slices.Contains(relays, n.Locator) {
				relays = append(relays, n.Locator)
			}
		}
	}
	d.overlay.server.SetRelays(time.Now(), relays)
}

// revokeClient ends the lease of a Client whose enrolment has gone or changed.
func (d *daemon) revokeClient(id string) {
	if o := d.overlay; o != nil && o.server != nil {
		o.server.Revoke(time.Now(), id)
	}
}

// announceAll tells a speaker that a reload has started of the present Clients.
func (d *daemon) announceAll() {
	if d.overlay == nil || d.overlay.server == nil {
		return
	}
	for _, n := range d.overlay.server.Status(time.Now()).Neighbors {
		if n.State == "bound" {
			for _, prefix := range n.Prefixes.List() {
				d.speaker.Announce(prefix)
			}
		}
	}
}

// serverEnv is the daemon as a Server sees it.
type serverEnv struct{ network }

func (e serverEnv) Lookup(id string) (aero.Enrolment, bool) { return e.d.enrolment(id) }

func (e serverEnv) Announce(prefix netip.Prefix) {
	if e.d.speaker != nil {
		e.d.speaker.Announce(prefix)
	}
}

func (e serverEnv) Withdraw(prefix netip.Prefix) {
	if e.d.speaker != nil {
		e.d.speaker.Withdraw(prefix)
	}
}
