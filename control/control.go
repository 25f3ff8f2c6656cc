// Package control is the daemon: one goroutine that merges the configuration,
// the kernel and BGP into the tables that the workers read.
//
// It serves Cairn's command. Its options are made of internal types, so other
// programs cannot use it.
package control

import (
	"context"
	"errors"
	"net/netip"
	"time"

	"go.uber.org/zap"

	"cairn/control/internal/bgp"
	"cairn/control/internal/kernel"
	"cairn/dataplane"
	"cairn/internal/config"
	"cairn/internal/rib"
	"cairn/internal/stats"
)

// Options are what a daemon runs with.
type Options struct {
	Config  *config.Config
	Log     *zap.Logger
	Version string
}

// daemon's fields belong to the control goroutine, except those that are set
// before it starts and never change.
type daemon struct {
	Options
	started   time.Time
	rib       *rib.RIB
	dataplane *dataplane.Dataplane
	ports     []stats.Port
	kernel    *kernel.Mirror
	speaker   *bgp.Speaker // nil without BGP
	calls     chan func()
	stopped   chan struct{}

	links       map[int]kernel.Link
	linkByName  map[string]int
	hostLink    int      // the dataplane's tun device
	domains     []uint32 // the RIB's number for each of Config.ILA.Domains
	ownRoutes   routeSet
	configured  routeSet
	resolutions uint64
}

// Run forwards until ctx ends. However it returns, nothing stays attached.
func Run(ctx context.Context, o Options) (err error) {
	d := &daemon{Options: o, started: time.Now(), calls: make(chan func()), stopped: make(chan struct{})}
	if err := checkSocketFree(o.Config.API.Socket); err != nil {
		return err
	}
	d.rib = rib.New(func(link int, addr netip.Addr) { d.kernel.Resolve(link, addr) })
	defer d.rib.Close()

	d.dataplane, err = dataplane.Open(dataplane.Options{
		Config: o.Config.Dataplane, Tables: d.rib.Tables(),
		HostPort: o.Config.Overlay != nil || len(o.Config.ILA.Domains) > 0,
		Resolve:  func(port int, addr netip.Addr) { d.kernel.Resolve(d.ports[port].Index, addr) },
	})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, d.dataplane.Close()) }()
	status := d.dataplane.Status()
	d.ports = status.Ports
	if status.HostPort != "" {
		if d.hostLink, err = kernel.PrepareHostPort(status.HostPort); err != nil {
			return err
		}
	}

	if d.kernel, err = kernel.Start(o.Log.Named("kernel")); err != nil {
		return err
	}
	defer d.kernel.Close()
	if err := d.load(ctx); err != nil || ctx.Err() != nil {
		return err
	}
	if o.Config.BGP != nil {
		if d.speaker, err = bgp.Start(speakerSettings(o.Config, status.SpareCPUs), o.Log.Named("bgp")); err != nil {
			return err
		}
		defer d.speaker.Close()
	}
	if err := d.dataplane.Start(); err != nil {
		return err
	}
	server, err := d.serveAPI()
	if err != nil {
		return err
	}
	defer server.Close()

	for _, p := range d.ports {
		o.Log.Info("port attached", zap.String("interface", p.Name), zap.String("mode", p.Mode), zap.Int("queues", p.Queues))
		if p.Mode == config.ModeGeneric && p.Driver == "veth" {
			o.Log.Warn("in generic mode a veth peer's TCP bursts arrive unsegmented and are lost: use mode \"auto\", or run `ethtool -K PEER tso off`", zap.String("interface", p.Name))
		}
		if p.HidesTags {
			o.Log.Warn("offloaded VLAN tags cannot be seen on this port: send it no tagged frames, or on a veth run `ethtool -K PEER txvlan off`", zap.String("interface", p.Name))
		}
	}
	o.Log.Info("forwarding", zap.String("version", o.Version), zap.Int("workers", len(status.Workers)), zap.String("socket", o.Config.API.Socket))
	d.loop(ctx)
	o.Log.Info("stopping")
	return nil
}

// load fills the tables before the first packet is taken from Linux.
func (d *daemon) load(ctx context.Context) error {
	for synced := false; !synced; {
		select {
		case <-ctx.Done():
			return nil
		case event := <-d.kernel.Events():
			if err := d.applyKernel(event); err != nil {
				return err
			}
			synced = event.Synced
		}
	}
	if err := d.applyConfig(); err != nil {
		return err
	}
	return d.rib.Commit()
}
