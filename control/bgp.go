package control

import (
	"cmp"
	"maps"
	"net/netip"
	"time"

	"go.uber.org/zap"

	"cairn/control/internal/bgp"
	"cairn/internal/config"
	"cairn/internal/fib"
	"cairn/internal/rib"
)

// SpeakerArg is the only argument of the daemon's BGP child process. The
// program that calls Run must answer it by calling RunSpeaker.
const SpeakerArg = bgp.ChildArg

// RunSpeaker is the main function of the BGP child process.
func RunSpeaker() error { return bgp.RunChild() }

func (d *daemon) startSpeaker(c *config.Config) (*bgp.Speaker, error) {
	return bgp.Start(d.speakerSettings(c), d.Log.Named("bgp"))
}

func (d *daemon) speakerSettings(c *config.Config) bgp.Settings {
	s := bgp.Settings{BGP: *c.BGP, Role: c.Role(), CPUs: d.spareCPUs, VPs: vpsOf(c), SIRs: sirsOf(c)}
	for _, domain := range c.ILA.Domains {
		s.Locators = append(s.Locators, domain.AllLocators()...)
	}
	return s
}

func vpsOf(c *config.Config) []netip.Prefix {
	if c.Overlay == nil {
		return nil
	}
	return c.Overlay.Prefixes
}

func sirsOf(c *config.Config) (sirs []netip.Prefix) {
	for _, domain := range c.ILA.Domains {
		sirs = append(sirs, domain.SIRs()...)
	}
	return sirs
}

// learnedAs is what the routes of each kind of neighbour become.
var learnedAs = map[config.NeighborKind]fib.Kind{
	config.KindTransit: fib.Forward,
	config.KindRelay:   fib.Forward,
	config.KindServer:  fib.Tunnel,
	config.KindILA:     fib.Translate,
}

// applyBGP takes routes that have passed the speaker's policy.
func (d *daemon) applyBGP(event bgp.Event) (err error) {
	var converted *bgp.PathSet
	var kind fib.Kind
	var hops []rib.Hop
	for _, update := range event.Updates {
		if update.EAF {
			err = cmp.Or(err, d.hearEAF(update, event.Epoch))
			continue
		}
		if update.Set != nil && update.Set.Kind == config.KindMapper {
			d.hearMapping(update.Set)
			continue
		}
		route, ok := d.routeFor(update.Prefix)
		if !ok {
			continue
		}
		if update.Set != nil && update.Set != converted {
			converted, kind, hops = update.Set, learnedAs[update.Set.Kind], d.hopsOf(update.Set)
		}
		route.Epoch, route.Hops = event.Epoch, hops
		delete(d.refused, update.Prefix)
		// A route of the wrong kind passed the policy from before a reload.
		if update.Set == nil || kind != route.Kind || d.refuse(update.Prefix, &route) {
			update.Set = nil
		}
		switch {
		case route.Kind == fib.Translate:
			err = cmp.Or(err, d.hearClaims(update.Prefix.Addr(), update.Set, event.Epoch))
		case update.Set == nil:
			err = cmp.Or(err, d.rib.Withdraw(update.Prefix, route))
		default:
			err = cmp.Or(err, d.rib.Set(update.Prefix, route))
		}
	}
	if event.Synced {
		d.expireBGP(event.Epoch)
		err = cmp.Or(err, d.identifiers.Review(time.Now(), func(_ netip.Addr, epoch uint32) bool { return epoch < event.Epoch }))
	}
	return err
}

// expireBGP drops what was learned before an epoch.
func (d *daemon) expireBGP(epoch uint32) {
	d.rib.Expire(rib.SourceBGP, epoch)
	d.rib.Expire(rib.SourceServer, epoch)
	d.rib.Expire(rib.SourceEAF, epoch)
	maps.DeleteFunc(d.refused, func(_ netip.Prefix, route rib.Route) bool { return route.Epoch < epoch })
}

// routeFor says what a prefix from BGP is. Policy lets only Servers speak of a
// virtual prefix and only ILA nodes of a SIR prefix, so the prefix alone tells,
// for a withdrawal too.
func (d *daemon) routeFor(prefix netip.Prefix) (rib.Route, bool) {
	if domain, ok := d.Config.ILA.DomainOf(prefix.Addr()); ok && prefix.Bits() >= 64 {
		return rib.Route{Source: rib.SourceBGP, Kind: fib.Translate, Domain: d.domains[domain]}, prefix.IsSingleIP()
	}
	for _, vp := range vpsOf(d.Config) {
		if vp.Bits() <= prefix.Bits() && vp.Contains(prefix.Addr()) {
			return rib.Route{Source: rib.SourceServer, Kind: fib.Tunnel}, true
		}
	}
	return rib.Route{Source: rib.SourceBGP, Kind: fib.Forward}, true
}

// refuse reports whether a route is for an identifier that could not be restored
// exactly. It keeps such a route aside, since a reload may change the checksum
// mode and the speaker would not announce it again.
func (d *daemon) refuse(prefix netip.Prefix, route *rib.Route) bool {
	if route.Kind != fib.Translate {
		return false
	}
	err := d.checkIdentifier(prefix)
	if err != nil {
		d.refused[prefix] = *route
		d.logSparingly("bgp", zap.WarnLevel, "refused an ILA mapping from BGP", zap.Stringer("address", prefix.Addr()), zap.Error(err))
	}
	return err != nil
}

func (d *daemon) checkIdentifier(prefix netip.Prefix) error {
	domain, _ := d.Config.ILA.DomainOf(prefix.Addr())
	return d.Config.ILA.Domains[domain].CheckIdentifier(prefix.Addr())
}

func (d *daemon) hopsOf(set *bgp.PathSet) []rib.Hop {
	hops := make([]rib.Hop, len(set.Paths))
	for i, path := range set.Paths {
		hops[i] = rib.Hop{Addr: path.NextHop, Link: d.linkIndex(path.Link), Neighbor: path.Neighbor}
		if set.Kind == config.KindILA {
			hops[i].Addr = locatorOf(path.NextHop)
		}
	}
	return hops
}
