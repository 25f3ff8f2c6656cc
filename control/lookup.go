package control

import (
	"fmt"
	"net/http"
	"net/netip"
	"slices"

	"cairn/control/internal/limit"
	"cairn/internal/api"
	"cairn/internal/config"
	"cairn/internal/fib"
	"cairn/internal/rib"
)

const (
	// lookupChunk addresses are answered in one turn of the control goroutine.
	lookupChunk = 256
	// lookupDepth is how many further lookups of a rewritten packet are followed.
	lookupDepth = 2
)

func (d *daemon) lookup(r *http.Request) ([]api.Lookup, error) {
	texts, err := readJSON[[]string](r, `["198.51.100.7", "2001:db8::1"]`)
	if err != nil {
		return nil, err
	}
	if len(texts) > api.MaxLookups {
		return nil, limit.Refuse(limit.Lookups, "%d addresses are too many; send at most %d in each request", len(texts), api.MaxLookups)
	}
	answers := make([]api.Lookup, len(texts))
	for i, text := range texts {
		addr, err := config.ParseAddr(text)
		if err != nil {
			return nil, &api.Error{Message: fmt.Sprintf("%.80q: %v", text, err)}
		}
		answers[i].Address = addr
	}
	for chunk := range slices.Chunk(answers, lookupChunk) {
		err := d.call(r.Context(), func() {
			for i := range chunk {
				chunk[i] = d.explain(chunk[i].Address, lookupDepth)
			}
		})
		if err != nil {
			return nil, err
		}
	}
	return answers, nil
}

// explain says what the workers do with packets to an address, and why.
func (d *daemon) explain(addr netip.Addr, depth int) api.Lookup {
	twin := d.twinOf(addr)
	found, mapped := d.rib.LookupMapping(twin)
	if !mapped {
		found = d.rib.Lookup(twin)
	}
	l := api.Lookup{Address: addr, Prefix: found.Prefix, Via: []string{}, Paths: []api.Path{}, Others: []api.Route{}}
	if mapped {
		l.Source = rib.SourceAPT.String()
		if found.Best != nil && found.Prefix.IsValid() {
			l.Route = new(d.routeView(rib.Offer{Prefix: found.Prefix, Route: found.Best}))
		}
	}
	for _, offer := range d.rib.Candidates(twin) {
		route := d.routeView(offer)
		switch {
		case offer.Route == found.Best && offer.Prefix == found.Prefix:
			l.Source, l.Neighbors, l.Route = route.Source, route.Neighbors, &route
			continue
		case offer.Standing == rib.Unusable:
		case offer.Prefix.Bits() < found.Prefix.Bits():
			route.State = api.StateShorter
		default:
			route.State = api.StateBeaten
		}
		l.Others = append(l.Others, route)
	}
	for _, m := range d.rib.Members(found) {
		view := kindViews[m.Kind]
		l.Action, l.Reason = view.action, view.reason(m.Reason)
		if view.path == nil {
			continue
		}
		path := api.Path{Share: m.Share, NextHop: m.NextHop}
		again := view.path(&path, new(d.asApplied(m.Action, addr)), addr)
		if !again.IsValid() {
			d.addLinkLayer(&path, &m.Action)
		} else if depth > 0 {
			path.Then = new(d.explain(again, depth-1))
		}
		if l.Paths = append(l.Paths, path); !slices.Contains(l.Via, path.Via) {
			l.Via = append(l.Via, path.Via)
		}
	}
	return l
}

// addLinkLayer says how the frame leaves.
func (d *daemon) addLinkLayer(path *api.Path, a *fib.Action) {
	path.Interface = d.ports[a.Port].Name
	if a.Kind != fib.Connected && a.Flags&fib.Unresolved == 0 {
		path.MAC, path.SourceMAC, path.MTU = macText([6]byte(a.MACs[:6])), macText([6]byte(a.MACs[6:])), int(a.MTU)
	}
}
