package control

import (
	"net/netip"

	"go.uber.org/zap"

	"cairn/control/internal/bgp"
	"cairn/internal/config"
	"cairn/internal/fib"
	"cairn/internal/ila"
	"cairn/internal/rib"
)

// SpeakerArg is the only argument of the daemon's BGP child process. The
// program that calls Run must answer it by calling RunSpeaker.
const SpeakerArg = bgp.ChildArg

// RunSpeaker is the main function of the BGP child process.
func RunSpeaker() error { return bgp.RunChild() }

func speakerSettings(c *config.Config, cpus []int) bgp.Settings {
	s := bgp.Settings{BGP: *c.BGP, CPUs: cpus}
	if c.Overlay != nil {
		s.VPs = c.Overlay.Prefixes
	}
	for _, domain := range c.ILA.Domains {
		s.SIRs = append(s.SIRs, domain.SIR)
		s.Locators = append(s.Locators, domain.Locators...)
	}
	return s
}

// applyBGP takes routes that have passed the speaker's policy.
func (d *daemon) applyBGP(event bgp.Event) (err error) {
	var converted *bgp.PathSet
	var hops []rib.Hop
	for _, update := range event.Updates {
		route, ok := d.routeFor(update.Prefix)
		if !ok {
			continue
		}
		if update.Set == nil || !d.acceptable(update.Prefix, &route) {
			err = first(err, d.rib.Withdraw(update.Prefix, route))
			continue
		}
		if update.Set != converted {
			converted, hops = update.Set, d.hopsOf(update.Set)
		}
		route.Epoch, route.Hops = event.Epoch, hops
		err = first(err, d.rib.Set(update.Prefix, route))
	}
	if event.Synced {
		d.rib.Expire(rib.SourceBGP, event.Epoch)
		d.rib.Expire(rib.SourceServer, event.Epoch)
	}
	return err
}

// routeFor says what a prefix from BGP is. Policy lets only Servers speak of a
// virtual prefix and only ILA nodes of a SIR prefix, so the prefix alone tells,
// for a withdrawal too.
func (d *daemon) routeFor(prefix netip.Prefix) (rib.Route, bool) {
	if domain, ok := d.Config.ILA.DomainOf(prefix.Addr()); ok && prefix.Bits() >= 64 {
		return rib.Route{Source: rib.SourceBGP, Kind: fib.Translate, Domain: d.domains[domain]}, prefix.IsSingleIP()
	}
	if overlay := d.Config.Overlay; overlay != nil {
		for _, vp := range overlay.Prefixes {
			if vp.Bits() <= prefix.Bits() && vp.Contains(prefix.Addr()) {
				return rib.Route{Source: rib.SourceServer, Kind: fib.Tunnel}, true
			}
		}
	}
	return rib.Route{Source: rib.SourceBGP, Kind: fib.Forward}, true
}

// acceptable refuses an identifier that could not be restored exactly.
func (d *daemon) acceptable(prefix netip.Prefix, route *rib.Route) bool {
	if route.Kind != fib.Translate {
		return true
	}
	domain, _ := d.Config.ILA.DomainOf(prefix.Addr())
	_, id := ila.Split(prefix.Addr())
	err := d.Config.ILA.Domains[domain].Checksum.Check(id)
	if err != nil {
		d.Log.Warn("refused an ILA mapping from BGP", zap.Stringer("address", prefix.Addr()), zap.Error(err))
	}
	return err == nil
}

func (d *daemon) hopsOf(set *bgp.PathSet) []rib.Hop {
	hops := make([]rib.Hop, len(set.Paths))
	for i, path := range set.Paths {
		hops[i] = rib.Hop{Addr: path.NextHop, Link: d.linkIndex(path.Link), Neighbor: path.Neighbor}
		if set.Kind == config.KindILA {
			locator, _ := ila.Split(path.NextHop)
			hops[i].Addr = ila.Join(locator, 0)
		}
	}
	return hops
}
