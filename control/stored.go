package control

import (
	"cmp"
	"errors"
	"fmt"
	"reflect"

	"go.uber.org/zap"

	"cairn/control/internal/bulk"
	"cairn/control/internal/directory"
	"cairn/control/internal/state"
	"cairn/internal/config"
	"cairn/internal/fib"
	"cairn/internal/rib"
	"cairn/internal/stats"
)

// maxInactiveLogged bounds the inactive entries that are logged one by one.
const maxInactiveLogged = 100

// storedState is what operators have added through the API. The entries
// themselves are only in the file and the RIB.
type storedState struct {
	file     *state.File
	capacity int  // of routes and mappings
	changing turn // held from a change's last check until the workers have it
	loading  turn // held for a whole load, to bound memory

	directory directory.Directory // a Server's Clients

	// These belong to the control goroutine.
	config   *config.Config // that the entries were last applied under
	links    map[string]int // the index that routes have for each interface they name
	inactive int            // entries that config cannot hold
}

// openStored opens and locks the state file, before anything is attached.
func (d *daemon) openStored() (err error) {
	d.stored = storedState{capacity: maxStored, changing: make(turn, 1), loading: make(turn, 1), links: map[string]int{}}
	if d.stored.file, err = state.Open(d.Config.StateDir); err != nil {
		return err
	}
	if err := d.openDirectory(); err != nil {
		return errors.Join(err, d.closeStored())
	}
	return nil
}

func (d *daemon) closeStored() error { return d.stored.file.Close() }

func (d *daemon) scanStored(visit func(state.Key, state.Target) bool) error {
	return d.lengthy(func() error { return d.stored.file.Scan(visit) })
}

// applyStored puts the stored entries in the RIB, after the first applyConfig.
func (d *daemon) applyStored() error {
	inactive, setter := 0, storedSetter{daemon: d}
	clear(d.stored.links)
	err := d.scanStored(func(key state.Key, target state.Target) bool {
		err := bulk.Check(d.Config, key, target)
		if err == nil {
			err = setter.set(key, target)
		}
		if err == nil {
			return true
		}
		if inactive++; inactive <= maxInactiveLogged {
			d.Log.Warn("a stored entry is inactive", zap.Stringer("entry", key), zap.String("via", bulk.Describe(target)), zap.Error(err))
		}
		return true
	})
	if inactive > 0 {
		d.Log.Warn("inactive entries are kept: change the configuration to hold them, or remove them with `cairn route del` or `cairn mapping del`", zap.Int("entries", inactive))
	}
	d.stored.config, d.stored.inactive = d.Config, inactive
	return err
}

// refreshStored follows applyConfig. It reads the file again only if an
// inactive entry may now fit, or an interface that routes name is a new device.
func (d *daemon) refreshStored() error {
	if d.stored.config == nil {
		return nil
	}
	stale := d.stored.inactive > 0 && !sameRules(d.stored.config, d.Config)
	for name, index := range d.stored.links {
		stale = stale || d.linkIndex(name) != index
	}
	if d.stored.config = d.Config; stale {
		return d.applyStored()
	}
	return nil
}

// checkStored says which stored entry a new configuration could not hold. It
// runs on the control goroutine.
func (d *daemon) checkStored(next *config.Config) error {
	if err := d.checkDirectory(next); err != nil || sameRules(d.Config, next) {
		return err
	}
	if !d.stored.changing.try() {
		return errors.New("routes or mappings are being stored; reload again when that is done")
	}
	defer d.stored.changing.release()
	var refusal error
	err := d.scanStored(func(key state.Key, target state.Target) bool {
		if err := bulk.Check(next, key, target); err != nil && bulk.Check(d.Config, key, target) == nil {
			refusal = fmt.Errorf("the stored %s %s would no longer fit (%w); or remove it first with `cairn %[1]s del %[2]s`", nounOf(target.Kind.IsMapping()), key, err)
		}
		return refusal == nil
	})
	return cmp.Or(err, refusal)
}

// sameRules reports whether two configurations agree in all that bulk.Check
// reads, which spares most reloads a pass over millions of entries.
func sameRules(a, b *config.Config) bool {
	rules := func(c *config.Config) (r config.Config) {
		r.Dataplane.Interfaces, r.ILA.Domains = c.Dataplane.Interfaces, c.ILA.Domains
		if c.Overlay != nil {
			r.Overlay = &config.Overlay{Locators: c.Overlay.Locators, Prefixes: c.Overlay.Prefixes}
		}
		if c.EAF != nil {
			r.EAF = &config.EAF{}
		}
		return r
	}
	return a == b || reflect.DeepEqual(rules(a), rules(b))
}

func nounOf(mapping bool) string {
	if mapping {
		return "mapping"
	}
	return "route"
}

// storedPlace returns as much of a route as tells the RIB where a key belongs.
// A SIR address outside every domain has no place.
func (d *daemon) storedPlace(key state.Key) (rib.Route, bool) {
	if !key.IsIdentifier() {
		return rib.Route{Source: rib.SourceCLI}, true
	}
	domain, ok := d.Config.ILA.DomainOf(key.Prefix().Addr())
	if !ok {
		return rib.Route{}, false
	}
	return rib.Route{Source: rib.SourceCLI, Kind: fib.Translate, Domain: d.domains[domain]}, true
}

// storedSetter puts entries in the RIB without allocating for each.
type storedSetter struct {
	*daemon
	hops []rib.Hop
}

// set takes an entry that has passed bulk.Check. The zero target withdraws it.
func (s *storedSetter) set(key state.Key, target state.Target) error {
	route, ok := s.storedPlace(key)
	if !ok {
		return nil
	}
	link := 0
	if target.Interface != "" {
		link = s.linkIndex(target.Interface)
		s.stored.links[target.Interface] = link
	}
	s.hops = s.hops[:0]
	for _, addr := range target.Hops {
		s.hops = append(s.hops, rib.Hop{Addr: addr, Link: link})
	}
	switch target.Kind {
	case state.Unknown:
		return s.rib.Withdraw(key.Prefix(), route)
	case state.Unicast:
		if route.Kind = fib.Forward; len(s.hops) == 0 {
			s.hops = append(s.hops, rib.Hop{Link: link})
		}
	case state.Blackhole:
		route.Kind, route.Reason = fib.Reject, stats.DropBlackhole
	case state.Unreachable:
		route.Kind, route.Reason = fib.Reject, stats.DropUnreachable
	case state.Overlay:
		route.Kind = fib.Tunnel
	case state.EAF:
		route.Kind = fib.EAF
	case state.EAFInIP:
		route.Kind, route.Flags = fib.EAF, fib.IPinIP
	}
	route.Hops = s.hops
	return s.rib.Set(key.Prefix(), route)
}
