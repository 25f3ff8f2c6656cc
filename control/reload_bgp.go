package control

import (
	"cmp"
	"context"
	"errors"
	"net/netip"
	"reflect"
	"slices"
	"time"

	"go.uber.org/zap"

	"cairn/control/internal/bgp"
	"cairn/internal/config"
	"cairn/internal/fib"
	"cairn/internal/rib"
)

// ceaseGrace lets the speaker write its last messages, which GoBGP sends in
// the background.
const ceaseGrace = 500 * time.Millisecond

// withSpeakerFor gives adopt a speaker that follows the next configuration, or
// nil if that has no BGP. If adopt fails, the speaker is put back as it was.
func (d *daemon) withSpeakerFor(old, next *config.Config, adopt func(*bgp.Speaker) error) error {
	var speaker *bgp.Speaker
	if err := d.call(context.Background(), func() { speaker = d.speaker }); err != nil {
		return err
	}
	switch {
	case next.BGP == nil:
		err := adopt(nil)
		if err == nil && speaker != nil {
			d.dismiss(speaker, old)
		}
		return err
	case speaker == nil:
		started, err := d.startSpeaker(next)
		if err != nil {
			return err
		}
		if err = adopt(started); err != nil {
			d.dismiss(started, next)
		}
		return err
	}
	before, after := d.speakerSettings(old), d.speakerSettings(next)
	if reflect.DeepEqual(before, after) {
		return adopt(speaker)
	}
	// What the new policy lets through must not be filed by the old
	// configuration, so it waits. The speaker answers while nobody reads it.
	d.holdBGP(true)
	defer d.holdBGP(false)
	if err := speaker.Reconfigure(after); err != nil {
		return err
	}
	if err := adopt(speaker); err != nil {
		return errors.Join(err, speaker.Reconfigure(before))
	}
	return nil
}

func (d *daemon) holdBGP(held bool) {
	_ = d.call(context.Background(), func() { d.bgpHeld = held }) // a stopped loop reads nothing anyway
}

// dismiss ends a speaker for good. Close alone would look like a restart, and
// neighbours would keep this node's routes.
func (d *daemon) dismiss(speaker *bgp.Speaker, c *config.Config) {
	alone := d.speakerSettings(c)
	alone.BGP.Neighbors = nil
	if err := speaker.Reconfigure(alone); err != nil {
		d.Log.Warn("BGP neighbors may keep this node's routes until bgp.restart_time has passed", zap.Error(err))
	}
	time.Sleep(ceaseGrace)
	speaker.Close()
}

// refileBGP removes what BGP taught under the old configuration and routeFor
// now files elsewhere, since its withdrawal would never find it. Whatever takes
// its place is of another kind, so the speaker is sure to announce it.
func (d *daemon) refileBGP(old *config.Config) (err error) {
	scopes, identifiers := changedScopes(old, d.Config)
	for _, scope := range scopes {
		err = cmp.Or(err, d.rib.WithdrawWithin(scope, d.misfiled))
	}
	if identifiers {
		err = cmp.Or(err, d.rib.WithdrawIdentifiers(d.misfiled))
	}
	if d.speaker == nil { // the next one counts epochs from the start
		d.expireBGP(0)
		clear(d.refused)
	}
	for prefix, route := range d.refused {
		switch now, _ := d.routeFor(prefix); {
		case now.Kind != fib.Translate:
			delete(d.refused, prefix)
		case d.checkIdentifier(prefix) == nil:
			delete(d.refused, prefix)
			err = cmp.Or(err, d.rib.Set(prefix, route))
		}
	}
	return err
}

// misfiled also keeps aside an identifier that its domain's new checksum mode
// cannot restore.
func (d *daemon) misfiled(prefix netip.Prefix, route *rib.Route) bool {
	if route.Source == rib.SourceEAF {
		return d.speaker == nil
	}
	if route.Source != rib.SourceBGP && route.Source != rib.SourceServer {
		return false
	}
	now, ok := d.routeFor(prefix)
	return d.speaker == nil || !ok || now.Kind != route.Kind || d.refuse(prefix, route)
}

// changedScopes says where learned routes may have changed their meaning: inside
// which prefixes, and whether among the identifiers.
func changedScopes(old, next *config.Config) (scopes []netip.Prefix, identifiers bool) {
	switch {
	case old.BGP == nil:
		return nil, false
	case next.BGP == nil:
		return []netip.Prefix{netip.PrefixFrom(netip.IPv4Unspecified(), 0), netip.PrefixFrom(netip.IPv6Unspecified(), 0)}, true
	}
	for _, domain := range old.ILA.Domains {
		i, kept := next.ILA.DomainOf(domain.SIR.Addr())
		identifiers = identifiers || !kept || next.ILA.Domains[i].Checksum != domain.Checksum || next.ILA.Domains[i].Typed != domain.Typed
	}
	return slices.Concat(inOneOnly(vpsOf(old), vpsOf(next)), inOneOnly(sirsOf(old), sirsOf(next))), identifiers
}

func inOneOnly(a, b []netip.Prefix) []netip.Prefix {
	return slices.DeleteFunc(slices.Concat(a, b), func(p netip.Prefix) bool { return slices.Contains(a, p) && slices.Contains(b, p) })
}
