package control

import (
	"fmt"
	"time"

	"cairn/control/internal/underlay"
	"cairn/internal/config"
)

// prepareOverlay does the part of a reload that may fail. It returns the rest,
// to be told whether the next configuration came into force.
func (d *daemon) prepareOverlay(next *config.Config) (finish func(adopted bool) error, err error) {
	old := d.Config
	if key := fixedKey(old, next); key != "" {
		return nil, fmt.Errorf("a %s needs a restart for %s; restart the daemon, or undo that in %s and reload again", old.Role(), key, d.ConfigFile)
	}
	if old.Overlay == nil || next.Overlay == nil {
		opened, err := d.openOverlay(next)
		return func(adopted bool) error {
			if adopted {
				opened, d.overlay = d.overlay, opened
				d.startOverlay()
			}
			return opened.close()
		}, err
	}
	var other *underlay.Tunnel
	if usesUDP(old.Overlay) != usesUDP(next.Overlay) {
		other, err = underlay.OpenTunnel(usesUDP(next.Overlay))
	}
	return func(adopted bool) error {
		if other != nil {
			if adopted {
				other, d.overlay.tunnel = d.overlay.tunnel, other
			}
			other.Close()
		}
		if adopted {
			d.reconfigureOverlay()
		}
		return nil
	}, err
}

// fixedKey names a change that would end every lease of a Server or Client.
func fixedKey(old, next *config.Config) string {
	switch {
	case old.Overlay == nil || old.Role() == config.RoleRelay:
		return ""
	case next.Overlay == nil:
		return "the removal of [overlay]"
	case old.Overlay.Encapsulation != next.Overlay.Encapsulation:
		return "overlay.encapsulation"
	case old.OverlayID() != next.OverlayID():
		return "a change of its ID, which follows bgp.router_id or the first locator unless overlay.id is set"
	}
	return ""
}

func (d *daemon) reconfigureOverlay() {
	switch o, now := d.overlay, time.Now(); {
	case o.client != nil:
		o.client.Reconfigure(now, o.client.settings(d.Config))
	case o.server != nil:
		o.server.Reconfigure(now, serverSettings(d.Config))
	default:
		o.relay.Reconfigure(now, relaySettings(d.Config))
	}
	d.feedOverlay()
}
