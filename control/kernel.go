package control

import (
	"cmp"

	"cairn/control/internal/kernel"
	"cairn/internal/fib"
	"cairn/internal/rib"
	"cairn/internal/stats"
)

var rejectReasons = map[kernel.RouteType]stats.Drop{
	kernel.Blackhole:   stats.DropBlackhole,
	kernel.Unreachable: stats.DropUnreachable,
	kernel.Prohibit:    stats.DropProhibited,
}

func (d *daemon) applyKernel(event kernel.Event) (err error) {
	// A running Client hears of links sooner, from its watcher.
	if event.Links != nil && (d.overlay == nil || d.overlay.client == nil || d.overlay.machine == nil) {
		err = d.applyLinks(event.Links)
	}
	var hops []rib.Hop
	for _, route := range event.Routes {
		hops = hops[:0]
		for _, hop := range route.NextHops {
			// A route into the tun device would only lead back here.
			if hop.Link != d.hostLink {
				hops = append(hops, rib.Hop{Addr: hop.Gateway, Link: hop.Link, Weight: int32(hop.Weight)})
			}
		}
		err = cmp.Or(err, d.applyKernelRoute(route, hops))
	}
	for _, n := range event.Neighbors {
		if n.State == kernel.Valid || n.State == kernel.Stale {
			err = cmp.Or(err, d.rib.SetNeighbor(n.Link, n.Addr, n.MAC, n.State == kernel.Stale))
		} else {
			d.rib.RemoveNeighbor(n.Link, n.Addr)
		}
	}
	return err
}

// applyKernelRoute files a prefix's one kernel route under one of two sources.
func (d *daemon) applyKernelRoute(route kernel.Route, hops []rib.Hop) error {
	source, other := rib.SourceKernel, rib.SourceConnected
	if route.Connected {
		source, other = other, source
	}
	if err := d.rib.Withdraw(route.Prefix, rib.Route{Source: other}); err != nil {
		return err
	}
	if reason, rejects := rejectReasons[route.Type]; rejects {
		return d.rib.Set(route.Prefix, rib.Route{Source: source, Kind: fib.Reject, Reason: reason})
	}
	if len(hops) == 0 {
		return d.rib.Withdraw(route.Prefix, rib.Route{Source: source})
	}
	return d.rib.Set(route.Prefix, rib.Route{Source: source, Kind: fib.Forward, Hops: hops})
}
