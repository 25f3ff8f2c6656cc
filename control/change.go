package control

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"go.uber.org/zap"

	"cairn/control/internal/bulk"
	"cairn/control/internal/state"
	"cairn/internal/api"
	"cairn/internal/rib"
)

func (d *daemon) serveChanges(mux *http.ServeMux) {
	for table, mappings := range map[api.Table]bool{api.RouteTable: false, api.MappingTable: true} {
		path := "/v1/" + string(table)
		mux.Handle("POST "+path, answer(func(r *http.Request) (api.Change, error) { return d.addStored(r, mappings) }))
		mux.Handle("DELETE "+path, answer(func(r *http.Request) (api.Change, error) { return d.deleteStored(r, mappings) }))
		mux.Handle("POST "+path+"/load", d.serveLoad(mappings))
	}
}

// parser returns one for the configuration in force.
func (d *daemon) parser(ctx context.Context, mappings bool) (*bulk.Parser, error) {
	p := &bulk.Parser{Mappings: mappings}
	return p, d.call(ctx, func() { p.Config = d.Config })
}

func (d *daemon) addStored(r *http.Request, mappings bool) (change api.Change, err error) {
	entry, err := readJSON[api.NewEntry](r, `{"prefix": "198.51.100.0/24", "via": ["192.0.2.2"]}`)
	if err != nil {
		return change, err
	}
	if mappings && entry.Interface != "" {
		return change, badChange(errors.New("a mapping has no interface; remove it"))
	}
	if err := d.stored.changing.take(r.Context()); err != nil {
		return change, err
	}
	defer d.stored.changing.release()
	p, err := d.parser(r.Context(), mappings)
	if err != nil {
		return change, err
	}
	p.Interface = entry.Interface
	key, target, err := p.Entry(entry.Prefix, entry.Via)
	if err != nil {
		return change, badChange(err)
	}
	batch := state.NewBatch()
	batch.Put(key, target, 0)
	if change, err = d.plan(batch, func(_ int, err error) error { return err }); err != nil {
		return change, err
	}
	if change.Warning, err = d.store(p.Config, batch); err == nil {
		d.Log.Info("stored a "+nounOf(mappings), zap.Stringer("entry", key), zap.String("via", bulk.Describe(target)))
	}
	return change, err
}

func (d *daemon) deleteStored(r *http.Request, mappings bool) (change api.Change, err error) {
	query, err := readQuery(r, "prefix")
	if err != nil {
		return change, err
	}
	if err := d.stored.changing.take(r.Context()); err != nil {
		return change, err
	}
	defer d.stored.changing.release()
	p, err := d.parser(r.Context(), mappings)
	if err != nil {
		return change, err
	}
	key, err := p.Key(query.Get("prefix"))
	if err != nil {
		return change, badChange(err)
	}
	target, found, err := d.stored.file.Get(key)
	if err == nil && !found && mappings && key.Prefix().Bits() == 128 {
		// It may have been stored under a configuration that read it the other way.
		other := state.IdentifierKey(key.Prefix().Addr())
		if key.IsIdentifier() {
			other = state.PrefixKey(key.Prefix())
		}
		if target, found, err = d.stored.file.Get(other); found && target.Kind.IsMapping() {
			key = other
		} else {
			found = false
		}
	}
	switch {
	case err != nil:
		return change, err
	case !found:
		return change, d.explainNotStored(r.Context(), key, mappings)
	case target.Kind != state.Unknown && target.Kind.IsMapping() != mappings:
		return change, badChange(fmt.Errorf("%s is stored as a %s; use `cairn %[2]s del`", key, nounOf(!mappings)))
	}
	batch := state.NewBatch()
	batch.Delete(key)
	if change, err = d.plan(batch, nil); err != nil {
		return change, err
	}
	if _, err = d.store(p.Config, batch); err == nil {
		d.Log.Info("deleted a "+nounOf(mappings), zap.Stringer("entry", key))
	}
	return change, err
}

// origins say where each source's entries come from, and how to be rid of one.
var origins = map[rib.Source]string{
	rib.SourceLocal:     "an address of this host (see `ip address`)",
	rib.SourceConnected: "the subnet of an interface (see `ip address`)",
	rib.SourceILA:       "an [[ila.domain]] in the config file (edit it, then `cairn reload`)",
	rib.SourceConfig:    "the config file (edit it, then `cairn reload`)",
	rib.SourceAERO:      "the overlay's control protocol (see `cairn show clients`)",
	rib.SourceVP:        "overlay.prefixes in the config file (edit it, then `cairn reload`)",
	rib.SourceServer:    "a Server over BGP (withdraw it there)",
	rib.SourceKernel:    "the kernel's routing table (use `ip route del`)",
	rib.SourceEAF:       "BGP (withdraw it at the neighbour)",
	rib.SourceBGP:       "BGP (withdraw it at the neighbour)",
}

func originOf(source rib.Source) string {
	if origin, ok := origins[source]; ok {
		return origin
	}
	return source.String()
}

func (d *daemon) explainNotStored(ctx context.Context, key state.Key, mappings bool) error {
	var from []string
	err := d.call(ctx, func() {
		if place, ok := d.storedPlace(key); ok {
			best, others := d.rib.Offers(key.Prefix(), place)
			for _, route := range append([]*rib.Route{best}, others...) {
				if route != nil {
					from = append(from, originOf(route.Source))
				}
			}
		}
	})
	switch {
	case err != nil:
		return err
	case len(from) == 0:
		return badChange(fmt.Errorf("there is no %s for exactly %s; `cairn show %[1]ss` lists them", nounOf(mappings), key))
	}
	return badChange(fmt.Errorf("%s was not added with `cairn %s`: it comes from %s", key, nounOf(mappings), strings.Join(from, ", and from ")))
}
