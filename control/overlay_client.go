package control

import (
	"errors"
	"net/netip"
	"slices"
	"sync"
	"time"

	"go.uber.org/zap"

	"cairn/control/internal/discover"
	"cairn/control/internal/kernel"
	"cairn/internal/aero"
	"cairn/internal/config"
)

// client is a Client's machine, with its view of the host.
type client struct {
	*aero.Client
	watcher *kernel.Watcher
	host    *kernel.HostRouter
	counter uint64 // as stored at the start
	saves   chan uint64
	saving  sync.WaitGroup

	finder  *discover.Finder // of the Servers that names has
	names   []string
	servers []netip.Addr

	own     aero.Prefixes // as the machine last said
	applied delegation
}

// delegation is all that decides how the host's own programs use the overlay.
type delegation struct {
	own  aero.Prefixes
	vps  []netip.Prefix
	host bool
}

func (d *daemon) openClient() (_ *client, err error) {
	opened := &client{saves: make(chan uint64, 1)}
	if opened.host, err = kernel.NewHostRouter(d.hostLink); err != nil {
		return nil, err
	}
	if opened.counter, err = d.stored.file.Counter(); err != nil {
		return nil, err
	}
	if opened.watcher, err = kernel.Watch(); err != nil {
		return nil, err
	}
	opened.saving.Go(func() {
		for n := range opened.saves {
			if err := d.stored.file.SaveCounter(n); err != nil {
				d.Log.Error("cannot save the message counter; if the clock steps back, Servers may refuse this Client after a restart", zap.Error(err))
			}
		}
	})
	return opened, nil
}

func (c *client) close() error {
	if c.finder != nil {
		c.finder.Close()
	}
	c.watcher.Close()
	close(c.saves)
	c.saving.Wait()
	return c.host.Set(kernel.HostRoutes{})
}

func (c *client) settings(cfg *config.Config) aero.ClientConfig {
	o := cfg.Overlay
	return aero.ClientConfig{
		Tunnel: tunnelSettings(o), ID: o.ClientID, Secret: []byte(o.Secret), Own: aero.PrefixesOf(o.OwnPrefixes...), VPs: o.Prefixes,
		Redirect: redirects[o.Redirect], MaxServers: o.MaxServers, Keepalive: time.Duration(o.Keepalive), Counter: c.counter,
	}
}

type clientInputs struct {
	links   <-chan []kernel.Link
	servers <-chan []netip.Addr
}

func (c *client) inputs() (in clientInputs) {
	if c != nil {
		in = clientInputs{c.watcher.Changes(), c.finder.Found()}
	}
	return in
}

// findServers starts to look for the configured Servers, unless it already is.
func (d *daemon) findServers() {
	c, names := d.overlay.client, d.Config.Overlay.Servers
	if c.finder != nil {
		if slices.Equal(c.names, names) {
			return
		}
		c.finder.Close()
	}
	c.names, c.finder = names, discover.Start(names, d.Log.Named("overlay"))
}

func (d *daemon) applyServers(servers []netip.Addr) {
	c := d.overlay.client
	c.servers = servers
	d.refreshUplinks()
	c.SetServers(time.Now(), servers)
}

// clientEnv is the daemon as a Client sees it.
type clientEnv struct{ network }

func (e clientEnv) Delegated(own aero.Prefixes) { e.d.overlay.client.own = own }

// SaveCounter replaces a value that is still waiting for the disk.
func (e clientEnv) SaveCounter(n uint64) {
	saves := e.d.overlay.client.saves
	select {
	case <-saves:
	default:
	}
	saves <- n
}

// followDelegation lets the host's own programs send from the Client's prefixes.
// In host mode it also gives them addresses there, and routes to the VPs.
func (d *daemon) followDelegation() error {
	c := d.overlay.client
	next := delegation{c.own, c.VPs(), d.Config.Overlay.Host}
	if next.own == c.applied.own && next.host == c.applied.host && slices.Equal(next.vps, c.applied.vps) {
		return nil
	}
	routes := kernel.HostRoutes{From: next.own.List(), Addrs: next.hostAddrs()}
	if next.host {
		routes.To = slices.Clone(next.vps)
	}
	if next.own != c.applied.own {
		d.Log.Named("overlay").Info("this Client's prefixes changed", zap.Stringers("prefixes", routes.From))
	}
	c.applied, c.applied.vps = next, slices.Clone(next.vps)
	return errors.Join(c.host.Set(routes), d.applyLinks(d.allLinks))
}

// hostAddrs are, in host mode, the first address that a host can have in each prefix.
func (g delegation) hostAddrs() (addrs []netip.Addr) {
	if !g.host {
		return nil
	}
	for _, prefix := range g.own.List() {
		addr := prefix.Addr()
		if !prefix.IsSingleIP() {
			addr = addr.Next()
		}
		addrs = append(addrs, addr)
	}
	return addrs
}

// delegated is zero on any node but a Client that has joined.
func (d *daemon) delegated() delegation {
	if d.overlay == nil || d.overlay.client == nil {
		return delegation{}
	}
	return d.overlay.client.applied
}
