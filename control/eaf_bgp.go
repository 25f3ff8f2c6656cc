package control

import (
	"go.uber.org/zap"

	"cairn/control/internal/bgp"
	"cairn/internal/config"
	"cairn/internal/fib"
	"cairn/internal/rib"
)

// hearEAF takes a mapping from neighbours of kind "eaf": each next hop is an
// ETR. A refused announcement still replaces the one before it.
func (d *daemon) hearEAF(update bgp.Update, epoch uint32) error {
	route := rib.Route{Source: rib.SourceEAF, Kind: fib.EAF, Epoch: epoch}
	if update.Set != nil {
		// The speaker's policy guards the overlay's prefixes, and follows a reload.
		rules := config.Config{EAF: d.Config.EAF}
		for _, path := range update.Set.Paths {
			err := rules.CheckEAFMapping(config.EAFMapping{Prefix: update.Prefix, ETR: path.NextHop, Encapsulation: config.EAFInHeader})
			if err != nil {
				d.logSparingly("bgp", zap.WarnLevel, "refused an EAF mapping from BGP",
					zap.Stringer("prefix", update.Prefix), zap.Stringer("neighbor", path.Neighbor), zap.Error(err))
				continue
			}
			route.Hops = append(route.Hops, rib.Hop{Addr: path.NextHop, Neighbor: path.Neighbor})
		}
	}
	if len(route.Hops) == 0 {
		return d.rib.Withdraw(update.Prefix, route)
	}
	return d.rib.Set(update.Prefix, route)
}
