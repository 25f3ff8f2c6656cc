package control

import (
	"context"
	"fmt"
	"net/http"
	"net/netip"
	"slices"
	"time"

	"cairn/control/internal/bgp"
	"cairn/internal/api"
)

// censusPatience is how long the speaker may take to count its prefixes.
const censusPatience = 30 * time.Second

func addressMatches(addr netip.Addr, f api.ListFilter) bool {
	return (!f.Prefix.IsValid() || f.Prefix.Contains(addr)) && (!f.Neighbor.IsValid() || f.Neighbor == addr)
}

func (d *daemon) showNeighbors(r *http.Request) ([]api.Neighbor, error) {
	filter, err := parseFilter(r, "prefix", "neighbor")
	if err != nil {
		return nil, err
	}
	list := []api.Neighbor{}
	err = d.call(r.Context(), func() {
		for _, n := range d.rib.Neighbors() {
			view := api.Neighbor{Address: n.Addr, Kind: "link", State: "unresolved", Interface: d.links[n.Link].Name}
			if n.Resolved {
				view.State, view.MAC = "reachable", macText(n.MAC)
			}
			if n.Stale {
				view.State = "stale"
			}
			list = append(list, view)
		}
		for _, addr := range d.rib.Peers() {
			view := api.Neighbor{Address: addr, Kind: "tunnel", State: "unrouted"}
			if paths := d.explain(addr, 0).Paths; len(paths) > 0 {
				view.State, view.Interface, view.MAC = "routed", paths[0].Interface, paths[0].MAC
			}
			list = append(list, view)
		}
	})
	return slices.DeleteFunc(list, func(n api.Neighbor) bool { return !addressMatches(n.Address, filter) }), err
}

func (d *daemon) showBGP(r *http.Request) ([]api.Session, error) {
	list := []api.Session{}
	filter, err := parseFilter(r, "neighbor")
	if err != nil {
		return nil, err
	}
	var speaker *bgp.Speaker
	if err := d.call(r.Context(), func() { speaker = d.speaker }); err != nil || speaker == nil {
		return list, err
	}
	ctx, cancel := context.WithTimeout(r.Context(), censusPatience)
	defer cancel()
	neighbors, err := speaker.Neighbors(ctx)
	if err != nil {
		return nil, fmt.Errorf("the BGP speaker does not answer (%w); it restarts by itself, so ask again shortly", err)
	}
	for _, n := range neighbors {
		if addressMatches(n.Address, filter) {
			list = append(list, api.Session{
				Neighbor: n.Address, ASN: n.ASN, Kind: string(n.Kind), State: n.State, Since: n.Since.UTC(),
				Received: n.Received, Best: n.Accepted, LastError: n.LastError,
			})
		}
	}
	return list, nil
}

// showClients lists nobody: only a Server has Clients, and no node runs as one.
func (d *daemon) showClients(r *http.Request) ([]api.OverlayClient, error) {
	_, err := parseFilter(r, "prefix")
	return []api.OverlayClient{}, err
}
