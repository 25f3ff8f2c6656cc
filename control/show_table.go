package control

import (
	"bufio"
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"cairn/control/internal/limit"
	"cairn/internal/api"
	"cairn/internal/config"
	"cairn/internal/rib"
)

// listChunk entries are listed in one turn of the control goroutine.
const listChunk = 1024

func parseFilter(r *http.Request, allowed ...string) (f api.ListFilter, _ error) {
	query, err := readQuery(r, allowed...)
	if err != nil {
		return f, err
	}
	for name, values := range query {
		switch text := values[0]; {
		case name == "prefix":
			f.Prefix, err = config.ParsePrefix(text)
		case name == "neighbor":
			f.Neighbor, err = config.ParseAddr(text)
		case slices.Contains(rib.SourceNames(), text):
			f.Source = text
		default:
			err = fmt.Errorf("not a source; use one of %s", strings.Join(rib.SourceNames(), ", "))
		}
		if err != nil {
			return f, &api.Error{Message: fmt.Sprintf("%s=%.80q: %v", name, values[0], err)}
		}
	}
	return f, nil
}

// showTable streams the routes or the mappings as a JSON array. Only this
// goroutine waits for the reader; the control goroutine keeps nothing for it.
func (d *daemon) showTable(mappings bool) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		filter, err := parseFilter(r, "prefix", "source", "neighbor")
		if err != nil {
			refuse(w, r, err)
			return
		}
		limit.AllowPause(r.Context(), 0) // the reader may be a pager
		w.Header().Set("Content-Type", "application/json")
		out := bufio.NewWriterSize(w, 64<<10)
		encoder, separator := json.NewEncoder(out), ""
		fmt.Fprint(out, "[")
		var chunk []api.Route
		for listing := (rib.Listing{Within: filter.Prefix, Identifiers: mappings}); !listing.Done(); {
			err = d.call(r.Context(), func() { chunk = d.appendRoutes(chunk[:0], d.rib.List(&listing, listChunk), filter, mappings) })
			for i := 0; i < len(chunk) && err == nil; i++ {
				fmt.Fprint(out, separator)
				separator, err = ",", encoder.Encode(&chunk[i])
			}
			if err != nil {
				panic(http.ErrAbortHandler) // the way to cut a response short, so that it cannot pass for whole
			}
		}
		fmt.Fprintln(out, "]")
		_ = out.Flush() // fails only if the caller has gone
	}
}

func (d *daemon) appendRoutes(list []api.Route, offers []rib.Offer, f api.ListFilter, mappings bool) []api.Route {
	views := map[*rib.Route]api.Route{} // many prefixes share each route
	for _, offer := range offers {
		if kindViews[offer.Route.Kind].mapping != mappings || !routeMatches(offer.Route, f) {
			continue
		}
		view, known := views[offer.Route]
		if !known {
			view = d.routeView(offer)
			views[offer.Route] = view
		}
		view.Prefix, view.State = offer.Prefix, standingNames[offer.Standing]
		list = append(list, view)
	}
	return list
}

// routeMatches takes a neighbour to be whoever announced the route, or is its hop.
func routeMatches(route *rib.Route, f api.ListFilter) bool {
	return (f.Source == "" || f.Source == route.Source.String()) &&
		(!f.Neighbor.IsValid() || slices.ContainsFunc(route.Hops, func(hop rib.Hop) bool { return hop.Neighbor == f.Neighbor || hop.Addr == f.Neighbor }))
}
