package control

import (
	"errors"
	"time"

	"cairn/control/internal/underlay"
	"cairn/internal/aero"
	"cairn/internal/config"
	"cairn/internal/fib"
	"cairn/internal/stats"
)

// overlay is the state machine of the node's role, and what joins it to the world.
type overlay struct {
	tunnel *underlay.Tunnel
	icmp   *underlay.ICMP

	machine aero.Machine
	relay   *aero.Relay // the machine as its role has it: one of these three is set
	server  *aero.Server
	client  *client

	outbox outbox
}

func usesUDP(o *config.Overlay) bool { return o.Encapsulation == config.EncapsulationUDP }

// openOverlay takes what a role needs from the host. The machine starts later.
func (d *daemon) openOverlay(c *config.Config) (o *overlay, err error) {
	if c.Overlay == nil {
		return nil, nil
	}
	o = new(overlay)
	if o.tunnel, err = underlay.OpenTunnel(usesUDP(c.Overlay)); err != nil {
		return nil, err
	}
	if o.icmp, err = underlay.OpenICMP(aero.Types4, aero.Types6); err != nil {
		o.tunnel.Close()
		return nil, err
	}
	if c.Role() == config.RoleClient {
		if o.client, err = d.openClient(); err != nil {
			return nil, errors.Join(err, o.close())
		}
	}
	return o, nil
}

func (o *overlay) close() (err error) {
	if o == nil {
		return nil
	}
	if o.client != nil {
		err = o.client.close()
	}
	o.icmp.Close()
	o.tunnel.Close()
	return err
}

// startOverlay starts the machine, once the workers can bring it its answers.
func (d *daemon) startOverlay() {
	o, now := d.overlay, time.Now()
	switch role := d.Config.Role(); {
	case o == nil:
		return
	case role == config.RoleClient:
		settings := o.client.settings(d.Config)
		settings.Sent = func() uint64 { return d.dataplane.Count(stats.Encapsulated) }
		o.client.Client = aero.NewClient(now, settings, d.rib, clientEnv{network{d}})
		o.machine = o.client.Client
	case role.Serves():
		o.server = aero.NewServer(now, serverSettings(d.Config), d.rib, serverEnv{network{d}})
		o.machine = o.server
	default:
		o.relay = aero.NewRelay(now, relaySettings(d.Config), d.rib, network{d})
		o.machine = o.relay
	}
	d.feedOverlay()
}

// feedOverlay gives the machine the lists that the configuration has.
func (d *daemon) feedOverlay() {
	switch o := d.overlay; {
	case o.server != nil:
		o.server.SetStatic(time.Now(), staticClients(d.Config.Overlay))
		d.refreshRelays()
	case o.client != nil:
		d.findServers()
		d.refreshUplinks()
	}
}

func tunnelSettings(o *config.Overlay) aero.Tunnel {
	return aero.Tunnel{UDP: usesUDP(o), PathMTU: o.PathMTU}
}

func relaySettings(c *config.Config) aero.RelayConfig {
	return aero.RelayConfig{Tunnel: tunnelSettings(c.Overlay), ID: c.OverlayID(), Locators: c.Overlay.Locators}
}

var redirects = map[config.Redirect]aero.Redirect{
	config.RedirectClient: aero.RedirectClient, config.RedirectServer: aero.RedirectServer, config.RedirectOff: aero.RedirectOff,
}

// overlayInputs are the channels that prompt the machine; nil where it has none.
type overlayInputs struct {
	icmp <-chan underlay.Datagram
	clientInputs
}

func (o *overlay) inputs() (in overlayInputs) {
	if o != nil {
		in = overlayInputs{o.icmp.Received(), o.client.inputs()}
	}
	return in
}

// advanceOverlay ends each turn of the control goroutine, before its commit.
func (d *daemon) advanceOverlay() error {
	o := d.overlay
	if o == nil {
		return nil
	}
	d.alarm.ringBy(o.machine.Advance(time.Now()))
	if o.client != nil {
		return d.followDelegation()
	}
	return nil
}

// leaveOverlay lets a Client's Servers withdraw its prefixes at once.
func (d *daemon) leaveOverlay() error {
	if d.overlay == nil || d.overlay.client == nil {
		return nil
	}
	d.overlay.client.Leave(time.Now())
	return d.commit()
}

// tunnelEnd is the flag of an address at which this overlay's tunnels end.
func tunnelEnd(o *config.Overlay) fib.Flags {
	if usesUDP(o) {
		return fib.UDP
	}
	return fib.IPinIP
}
