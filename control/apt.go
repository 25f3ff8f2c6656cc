package control

import (
	"fmt"
	"time"

	"cairn/control/internal/underlay"
	"cairn/internal/apt"
	"cairn/internal/config"
	"cairn/internal/rib"
)

// aptNode is the state machine of the node's APT role, and what joins it to the world.
type aptNode struct {
	icmp    *underlay.ICMP
	machine apt.Machine
	router  *apt.Router // the machine as its role has it: one of these two is set
	mapper  *apt.Mapper

	outbox outbox
	// sameRoutes says that only state machines had this turn, so a mapper need not
	// look for changed routes.
	sameRoutes bool
}

// openAPT leaves d.apt nil on a node without APT.
func (d *daemon) openAPT() error {
	c := d.Config.APT
	if c == nil {
		return nil
	}
	router, err := routerSettings(c)
	if err != nil {
		return err
	}
	if err := d.applyAPT(); err != nil {
		return err
	}
	icmp, err := underlay.OpenICMP(apt.Types4, apt.Types6)
	if err != nil {
		return err
	}
	a := &aptNode{icmp: icmp}
	if c.IsMapper() {
		a.mapper = apt.NewMapper(mapperSettings(c), aptWorld{d})
		a.machine = a.mapper
	} else {
		a.router = apt.NewRouter(router, aptWorld{d})
		a.machine = a.router
	}
	d.apt = a
	return nil
}

func (a *aptNode) close() {
	if a != nil {
		a.icmp.Close()
	}
}

// applyAPT gives the RIB its part of the configuration.
func (d *daemon) applyAPT() error {
	c := d.Config.APT
	if c == nil {
		return nil
	}
	settings := rib.APT{Mapper: c.IsMapper(), Addresses: c.Addresses, Anycast: c.Anycast}
	for _, user := range c.Users {
		settings.Users = append(settings.Users, user.Prefix)
	}
	return d.rib.SetAPT(settings)
}

func mapperSettings(c *config.APT) apt.MapperConfig {
	return apt.MapperConfig{
		Addresses: c.Addresses, Routers: c.Routers, Prefer: c.Prefer,
		TTL: time.Duration(c.TTL), Retry: time.Duration(c.Retry), RequireSignatures: c.RequireSignatures,
	}
}

// routerSettings reads the key files.
func routerSettings(c *config.APT) (s apt.RouterConfig, err error) {
	s = apt.RouterConfig{Addresses: c.Addresses, Anycast: c.Anycast, Mappers: c.Mappers, CacheSize: c.CacheSize}
	for _, user := range c.Users {
		network := apt.UserNetwork{Prefix: user.Prefix}
		if user.KeyFile != "" {
			if network.Key, err = config.ReadPrivateKey(user.KeyFile); err != nil {
				return s, fmt.Errorf("apt.user.key_file of %s: %w", user.Prefix, err)
			}
		}
		s.Users = append(s.Users, network)
	}
	return s, nil
}

// prepareAPT does the part of a reload that may fail, and returns the rest. The
// role stays, since only a restart can change it.
func (d *daemon) prepareAPT(next *config.Config) (finish func(), err error) {
	switch {
	case d.apt == nil:
		return func() {}, nil
	case d.apt.mapper != nil:
		return func() { d.apt.mapper.Reconfigure(mapperSettings(next.APT)) }, nil
	}
	settings, err := routerSettings(next.APT)
	return func() { d.apt.router.Reconfigure(settings) }, err
}

// messages is nil without a machine.
func (a *aptNode) messages() <-chan underlay.Datagram {
	if a == nil {
		return nil
	}
	return a.icmp.Received()
}

// advanceAPT ends each turn of the control goroutine, before its commit.
func (d *daemon) advanceAPT() {
	if d.apt != nil {
		d.alarm.ringBy(d.apt.machine.Advance(time.Now()))
	}
}

// flushAPT follows each commit.
func (d *daemon) flushAPT() {
	a := d.apt
	if a == nil {
		return
	}
	d.flush("apt", &a.outbox, a.icmp, d.rib.Routed)
	if a.mapper != nil && !a.sameRoutes {
		d.alarm.ringBy(a.mapper.RoutesChanged(time.Now()))
	}
	a.sameRoutes = false
}
