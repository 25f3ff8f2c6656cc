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
	"os"
	"sync"
	"time"

	"go.uber.org/zap"

	"cairn/control/internal/bgp"
	"cairn/control/internal/claim"
	"cairn/control/internal/exchange"
	"cairn/control/internal/kernel"
	"cairn/control/internal/limit"
	"cairn/dataplane"
	"cairn/internal/config"
	"cairn/internal/fib"
	"cairn/internal/rib"
	"cairn/internal/stats"
)

// Options are what a daemon runs with.
type Options struct {
	Config     *config.Config
	ConfigFile string
	// Reread returns the configuration as ConfigFile has it now.
	Reread   func() (*config.Config, error)
	Hangups  <-chan os.Signal // each asks for a reload
	Log      *zap.Logger
	LogLevel zap.AtomicLevel // Log's, which a reload sets
	Version  string
}

// daemon's fields belong to the control goroutine, except those that are set
// before it starts and never change.
type daemon struct {
	Options
	started   time.Time
	rib       *rib.RIB
	dataplane *dataplane.Dataplane
	ports     []*servedPort
	kernel    *kernel.Mirror
	spareCPUs []int
	calls     chan func()
	probes    chan func() // calls that lengthy work does not hold up
	stopped   chan struct{}
	reloads   reloads
	refusals  limit.Counter
	exporter  *exporter // belongs to whoever holds reloads.running

	speaker *bgp.Speaker               // nil without BGP; a reload may replace it
	bgpHeld bool                       // its events wait for a reload
	refused map[netip.Prefix]rib.Route // see refuse

	identifiers identifiers
	exchange    *exchange.Table // nil except on an APT mapper

	overlay   *overlay // nil without one; a reload may replace it
	apt       *aptNode // nil without APT
	quiet     map[string]*logBudget
	punts     chan fib.Punt
	lostPunts lostPunts
	alarm     alarm

	attached     stats.Status // as of the last port to be attached or detached
	allLinks     []kernel.Link
	links        map[int]kernel.Link
	linkByName   map[string]int
	hostLink     int                                 // the dataplane's tun device
	hostLinkSeen bool                                // links has had it
	domains      []uint32                            // the RIB's number for each of Config.ILA.Domains
	sirRouters   map[netip.Prefix]*kernel.HostRouter // for the host role, by SIR prefix
	indexes      indexes
	ownRoutes    routeSet
	configured   routeSet
	resolutions  uint64
	frozen       *view // see freeze
	stored       storedState
}

// Run forwards until ctx ends. However it returns, nothing stays attached.
func Run(ctx context.Context, o Options) error { return newDaemon(o).run(ctx) }

func newDaemon(o Options) *daemon {
	d := &daemon{Options: o, started: time.Now(), calls: make(chan func()), probes: make(chan func()), stopped: make(chan struct{})}
	d.identifiers.Registry = claim.New(claimTable{d})
	d.sirRouters = map[netip.Prefix]*kernel.HostRouter{}
	d.alarm.timer = time.NewTimer(0)
	d.punts, d.quiet = make(chan fib.Punt, puntBacklog), map[string]*logBudget{}
	d.refused, d.exporter = map[netip.Prefix]rib.Route{}, d.newExporter()
	d.ports = servedPorts(o.Config.Dataplane.Interfaces)
	return d
}

func (d *daemon) run(ctx context.Context) (err error) {
	o := d.Options
	if err := checkSocketFree(o.Config.API.Socket); err != nil {
		return err
	}
	if _, err := groupID(o.Config.API.Group); err != nil { // before any port is touched
		return err
	}
	if err := d.openStored(); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, d.closeStored()) }()
	d.rib = rib.New(func(link int, addr netip.Addr) { d.kernel.Resolve(link, addr) })
	defer d.rib.Close()

	d.dataplane, err = dataplane.Open(dataplane.Options{
		Config: o.Config.Dataplane, Tables: d.rib.Tables(),
		Log:  o.Log,
		Punt: d.request,
	})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, d.dataplane.Close()) }()
	d.attached = d.dataplane.Status()
	d.spareCPUs = d.attached.SpareCPUs
	if err := d.openHostPort(o.Config); err != nil {
		return err
	}
	if d.overlay, err = d.openOverlay(o.Config); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, d.overlay.close()) }()
	if err := d.openAPT(); err != nil {
		return err
	}
	defer d.apt.close()

	if d.kernel, err = kernel.Start(o.Log.Named("kernel")); err != nil {
		return err
	}
	defer d.kernel.Close()
	if err := d.load(ctx); err != nil || ctx.Err() != nil {
		return err
	}
	if o.Config.BGP != nil {
		if d.speaker, err = d.startSpeaker(o.Config); err != nil {
			return err
		}
		d.announceMappings()
	}
	defer func() {
		if d.speaker != nil {
			d.speaker.Close()
		}
	}()
	return d.serve(ctx)
}

// serve starts the workers, and then takes changes until ctx ends.
func (d *daemon) serve(ctx context.Context) error {
	defer d.exporter.close()
	if err := d.exporter.move(d.Config.API.Metrics); err != nil {
		return err
	}
	if err := d.dataplane.Start(); err != nil {
		return err
	}
	server, err := d.serveAPI()
	if err != nil {
		return err
	}
	defer server.Close()
	defer exitOnPanic()
	d.Log.Info("forwarding", zap.String("version", d.Version), zap.Int("workers", len(d.dataplane.Workers())), zap.String("socket", d.Config.API.Socket))
	d.notifyReady()

	var background sync.WaitGroup
	background.Go(d.reloadOnHangup)
	background.Go(func() { d.feedWatchdog(ctx, d.healthy) })
	d.startOverlay()
	d.loop(ctx)
	d.Log.Info("stopping")
	background.Wait()

	// A reload that is under way undoes itself; a later one touches nothing.
	d.reloads.running.Lock()
	defer d.reloads.running.Unlock()
	d.notifyStopping()
	return d.leaveOverlay()
}

// load fills the tables before the first packet is taken from Linux.
func (d *daemon) load(ctx context.Context) error {
	defer exitOnPanic()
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
	if err := d.openExchange(); err != nil {
		return err
	}
	if err := d.applyStored(); err != nil {
		return err
	}
	return d.rib.Commit()
}
