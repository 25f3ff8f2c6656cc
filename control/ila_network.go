package control

import (
	"fmt"
	"maps"
	"time"

	"go.uber.org/zap"

	"cairn/internal/fib"
	"cairn/internal/ila"
	"cairn/internal/rib"
	"cairn/internal/stats"
)

// indexes are this node's locator indexes (ILA 5.6.2).
type indexes struct {
	current ila.Indexes // as stored; nil until read
	routes  routeSet
	due     time.Time // when the first hold-down ends; zero if there is none
}

// addNetworks adds all of /64 assignment but the node's own indexes.
func (d *daemon) addNetworks(routes routeSet, table *fib.ILA) {
	for _, block := range d.Config.ILA.Blocks() {
		routes.add(block, rib.Route{Source: rib.SourceILA, Kind: fib.Reject, Reason: stats.DropNoIdentifier})
	}
	for _, network := range d.Config.ILA.Networks {
		number := d.rib.SetDomain(network.Prefix, network.Checksum)
		for _, m := range network.Mappings {
			if network.Hosts(m) {
				continue
			}
			device, _ := ila.Split(m.Prefix.Addr())
			locator, _ := ila.Split(m.Locator.Addr())
			table.Devices[locator] = fib.Device{Prefix: device, Checksum: network.Checksum}
			routes.add(m.Prefix, rib.Route{Source: rib.SourceIndirect, Kind: fib.Relocate, Domain: number, Hops: []rib.Hop{{Addr: m.Locator.Addr()}}})
		}
	}
}

// applyIndexes follows the configuration as far as the hold-downs allow. An index
// is on the disk before a worker sees it, so that no crash can forget its use.
func (d *daemon) applyIndexes() (err error) {
	x, wanted := &d.indexes, ila.Indexes{}
	if x.current == nil {
		if x.current, err = d.stored.file.Indexes(); err != nil {
			return err
		}
	}
	for _, network := range d.Config.ILA.Networks {
		for _, m := range network.Mappings {
			if network.Hosts(m) {
				wanted[m.Locator] = ila.Index{Device: m.Prefix, HoldDown: time.Duration(network.HoldDown)}
			}
		}
	}
	next := x.current.Next(wanted, time.Now())
	if !maps.Equal(next, x.current) {
		if err := d.lengthy(func() error { return d.stored.file.SaveIndexes(next) }); err != nil {
			return fmt.Errorf("store the locator indexes: %w", err)
		}
	}
	x.due = time.Time{}
	for locator, index := range next {
		if !index.Until.IsZero() && (x.due.IsZero() || index.Until.Before(x.due)) {
			x.due = index.Until
		}
		if want, ok := wanted[locator]; ok && want.Device != index.Device && index != x.current[locator] {
			d.Log.Warn("a locator index is held down, and its new device unreachable; wait, or give the device another index",
				zap.Stringer("locator", locator), zap.Stringer("device", want.Device), zap.Time("until", index.Until))
		}
	}
	x.current = next
	return x.routes.replace(d.rib, d.indexRoutes())
}

func (d *daemon) indexRoutes() routeSet {
	routes := routeSet{}
	for _, network := range d.Config.ILA.Networks {
		number := d.rib.SetDomain(network.Prefix, network.Checksum)
		for locator, index := range d.indexes.current {
			if network.Locator.Contains(locator.Addr()) && network.Prefix.Contains(index.Device.Addr()) {
				routes.add(locator, rib.Route{Source: rib.SourceIndirect, Kind: fib.Reassign, Domain: number, Hops: []rib.Hop{{Addr: index.Device.Addr()}}})
			}
		}
	}
	return routes
}

// advanceIndexes ends the hold-downs that are over.
func (d *daemon) advanceIndexes() error {
	if due := d.indexes.due; due.IsZero() || time.Now().Before(due) {
		return nil
	}
	return d.applyIndexes()
}
