package control

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"net/netip"
	"slices"
	"time"

	"cairn/control/internal/bgp"
	"cairn/internal/api"
	"cairn/internal/header"
)

// speakerPatience outlasts the wait for a speaker that has stopped.
const speakerPatience = 10 * time.Second

func addressMatches(addr netip.Addr, f api.ListFilter) bool {
	return (!f.Prefix.IsValid() || f.Prefix.Contains(addr)) && (!f.Neighbor.IsValid() || f.Neighbor == addr)
}

func (d *daemon) showNeighbors(r *http.Request) ([]api.Neighbor, error) {
	filter, err := parseFilter(r, "prefix", "neighbor")
	if err != nil {
		return nil, err
	}
	list := []api.Neighbor{}
	var peers []netip.Addr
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
		peers = d.rib.Peers()
	})
	known, _, stopping := d.overlayNeighbors(r.Context())
	unwanted := func(n api.Neighbor) bool { return !addressMatches(n.Address, filter) }
	tunnels := slices.DeleteFunc(tunnelNeighbors(peers, known), unwanted)
	for chunk := range slices.Chunk(tunnels, lookupChunk) {
		err = cmp.Or(err, d.call(r.Context(), func() {
			for i := range chunk {
				d.addUnderlay(&chunk[i])
			}
		}))
	}
	return append(slices.DeleteFunc(list, unwanted), tunnels...), cmp.Or(err, stopping)
}

// addUnderlay says how a tunnel's far end is reached.
func (d *daemon) addUnderlay(n *api.Neighbor) {
	n.State = "unrouted"
	by, routed := d.rib.Reach(netip.AddrPortFrom(n.Address, cmp.Or(n.Port, header.AEROPort)))
	if routed {
		n.State, n.Interface = "routed", d.links[by.Link].Name
	}
	if by.Resolved {
		n.MAC = macText(by.MAC)
	}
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
	ctx, cancel := context.WithTimeout(r.Context(), speakerPatience)
	defer cancel()
	neighbors, err := speaker.Sessions(ctx)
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
