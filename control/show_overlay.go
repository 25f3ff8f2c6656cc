package control

import (
	"cmp"
	"context"
	"net/http"
	"net/netip"
	"slices"
	"time"

	"cairn/control/internal/metrics"
	"cairn/internal/aero"
	"cairn/internal/api"
)

// overlayNeighbors is a copy of the neighbour cache, taken at now.
func (d *daemon) overlayNeighbors(ctx context.Context) (list []aero.Neighbor, now time.Time, err error) {
	err = d.call(ctx, func() {
		if now = time.Now(); d.overlay != nil {
			list = d.overlay.machine.Status(now).Neighbors
		}
	})
	return list, now, err
}

// showClients has a row for each prefix of a Server's Clients, and on a Client
// for each Server and each prefix of a correspondent.
func (d *daemon) showClients(r *http.Request) ([]api.OverlayClient, error) {
	filter, err := parseFilter(r, "prefix")
	if err != nil {
		return nil, err
	}
	neighbors, now, err := d.overlayNeighbors(r.Context())
	var onClient bool
	if err := cmp.Or(err, d.call(r.Context(), func() { onClient = d.overlay != nil && d.overlay.client != nil })); err != nil {
		return nil, err
	}
	list := []api.OverlayClient{}
	for _, n := range neighbors {
		prefixes := n.Prefixes.List()
		if len(prefixes) == 0 && onClient {
			prefixes = []netip.Prefix{{}}
		}
		row := clientView(n, now)
		for _, row.Prefix = range prefixes {
			if !filter.Prefix.IsValid() || filter.Prefix.Overlaps(row.Prefix) {
				list = append(list, row)
			}
		}
	}
	slices.SortStableFunc(list, func(a, b api.OverlayClient) int { return a.Prefix.Compare(b.Prefix) })
	return list, nil
}

func clientView(n aero.Neighbor, now time.Time) api.OverlayClient {
	view := api.OverlayClient{ID: n.ID, Kind: n.Kind, State: n.State, PathMTU: n.PathMTU, Links: make([]api.OverlayLink, len(n.Links))}
	for i, link := range n.Links {
		view.Links[i] = api.OverlayLink{ID: link.ID, Preference: link.Preference, Locator: link.Locator.Addr(), Port: link.Locator.Port()}
	}
	if len(n.Links) > 0 {
		view.Locator, view.Port = view.Links[0].Locator, view.Links[0].Port
	}
	if n.Expires != 0 {
		view.Expiry = now.Add(n.Expires).UTC()
	}
	return view
}

// tunnelNeighbors lists those whose tunnel packets are taken, and those that the
// machine knows without taking any.
func tunnelNeighbors(peers []netip.Addr, known []aero.Neighbor) (list []api.Neighbor) {
	described := map[netip.Addr]bool{}
	for _, n := range known {
		for _, link := range n.Links {
			described[link.Locator.Addr()] = true
			list = append(list, api.Neighbor{Address: link.Locator.Addr(), Kind: "tunnel", Port: link.Locator.Port(), Role: n.Kind, ID: n.ID, Status: n.State})
		}
	}
	for _, addr := range peers {
		if !described[addr] {
			list = append(list, api.Neighbor{Address: addr, Kind: "tunnel"})
		}
	}
	slices.SortFunc(list, func(a, b api.Neighbor) int {
		return cmp.Or(a.Address.Compare(b.Address), cmp.Compare(a.Port, b.Port), cmp.Compare(a.ID, b.ID))
	})
	return list
}

// overlayCounters is nil on a node without an overlay.
func (d *daemon) overlayCounters() *metrics.Overlay {
	if d.overlay == nil {
		return nil
	}
	return &metrics.Overlay{
		Role: string(d.settled().config.Role()), Counters: d.overlay.machine.Counters(),
		Prefixes: len(d.delegated().own.List()), Backlog: d.lostPunts.overlay.Load() + d.overlay.icmp.Lost(), Unsent: d.overlay.outbox.unsent,
	}
}

func (d *daemon) overlaySummary() *api.Overlay {
	c := d.overlayCounters()
	if c == nil {
		return nil
	}
	s := &api.Overlay{
		Role: c.Role, Prefixes: append([]netip.Prefix{}, d.delegated().own.List()...),
		Clients: c.Clients, ForeignClients: c.Foreign, Relays: c.Relays, Servers: c.Servers, Correspondents: c.Correspondents,
		Messages: c.Received, Events: map[string]uint64{},
	}
	for _, loss := range c.Losses() {
		s.Refused += loss.Messages
	}
	for event := range aero.Events {
		s.Events[event.String()] = c.Events[event]
	}
	return s
}

// controlDrops gives nothing while the control goroutine is stalled, which is
// when the workers' counts are wanted most.
func (d *daemon) controlDrops(ctx context.Context) (list []api.Drop) {
	var losses []metrics.Loss
	err := d.probe(ctx, func() {
		if overlay := d.overlayCounters(); overlay != nil {
			losses = overlay.Losses()
		}
		if apt := d.aptCounters(); apt != nil {
			losses = append(losses, apt.Losses()...)
		}
	})
	if err != nil {
		return nil
	}
	for _, loss := range losses {
		list = append(list, api.Drop{Reason: loss.Reason, Packets: loss.Messages, Help: loss.Help, Control: true})
	}
	return list
}
