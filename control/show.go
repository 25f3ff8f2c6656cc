package control

import (
	"context"
	"net"
	"net/http"
	"net/netip"
	"time"

	"cairn/control/internal/bgp"
	"cairn/internal/api"
	"cairn/internal/stats"
)

func (d *daemon) summary(r *http.Request) (s api.Summary, err error) {
	s.Version, s.UptimeSeconds = d.Version, int64(time.Since(d.started).Seconds())
	var speaker *bgp.Speaker
	err = d.call(r.Context(), func() {
		counts, status := d.rib.Count(), d.dataplane.Status()
		s.Routes = api.Routes{IPv4: counts.IPv4, IPv6: counts.IPv6, Unresolved: counts.Parked}
		s.Mappings = api.Mappings{Overlay: counts.Overlay, ILA: counts.ILA, APT: counts.APT, EAF: counts.EAF}
		s.Inactive, s.Overlay = d.stored.inactive, d.overlaySummary()
		s.TableBytes, s.Workers = counts.Bytes, len(status.Workers)
		s.Interfaces = d.interfaces(status)
		s.Packets, s.Transforms = packets(status.Counters), transforms(status.Counters)
		if speaker = d.speaker; speaker != nil {
			s.BGP.Neighbors = len(d.Config.BGP.Neighbors)
		}
	})
	if speaker != nil {
		s.BGP.Established, s.BGP.Restarts = countEstablished(r.Context(), speaker), speaker.Restarts()
	}
	return s, err
}

// countEstablished gives none while the speaker is restarting or does not answer.
func countEstablished(ctx context.Context, speaker *bgp.Speaker) (n int) {
	ctx, cancel := context.WithTimeout(ctx, 5*time.Second)
	defer cancel()
	neighbors, _ := speaker.Sessions(ctx)
	for _, neighbor := range neighbors {
		if neighbor.State == "established" {
			n++
		}
	}
	return n
}

func (d *daemon) interfaces(status stats.Status) []api.Interface {
	list := make([]api.Interface, len(status.Ports))
	for i, p := range status.Ports {
		link, c := d.links[d.linkOf(i)], status.Counters
		list[i] = api.Interface{
			Name: p.Name, Up: link.Up && p.Index != 0, Problem: p.Problem, Mode: p.Mode, Queues: p.Queues, MTU: link.MTU,
			RxPackets: c[stats.RxPackets.Of(i)], RxBytes: c[stats.RxBytes.Of(i)],
			TxPackets: c[stats.TxPackets.Of(i)], TxBytes: c[stats.TxBytes.Of(i)],
			Driver: p.Driver, MAC: macText(link.MAC), Addresses: append([]netip.Prefix{}, link.Addrs...),
			KernelRxDropped: p.KernelRxDropped, KernelRxRingFull: p.KernelRxRingFull, KernelTxDropped: p.KernelTxDropped,
		}
	}
	return list
}

func packets(c stats.Set) api.Packets {
	return api.Packets{
		Received: c.Total(stats.RxPackets), Generated: c[stats.Generated],
		Transmitted: c.Total(stats.TxPackets), Consumed: c[stats.Consumed], Dropped: c.Dropped(), Held: c[stats.Held],
	}
}

func transforms(c stats.Set) api.Transforms {
	return api.Transforms{
		Encapsulated: c[stats.Encapsulated], Decapsulated: c[stats.Decapsulated],
		Fragmented: c[stats.Fragmented], Reassembled: c[stats.Reassembled],
		ILATranslated: c[stats.Translated], ILARestored: c[stats.Restored],
		EAFMarked: c[stats.EAFMarked], EAFRestored: c[stats.EAFRestored],
		ICMPSent: c[stats.ICMPSent], ICMPLimited: c[stats.ICMPLimited],
	}
}

func macText(mac [6]byte) string { return net.HardwareAddr(mac[:]).String() }

func (d *daemon) showInterfaces(r *http.Request) (list []api.Interface, err error) {
	err = d.call(r.Context(), func() { list = d.interfaces(d.dataplane.Status()) })
	return list, err
}

// showWorkers does without the control goroutine, which a stuck worker stalls.
func (d *daemon) showWorkers(*http.Request) ([]api.Worker, error) {
	status := d.dataplane.Status()
	list := make([]api.Worker, len(status.Workers))
	for id, w := range status.Workers {
		list[id] = api.Worker{ID: id, CPU: w.CPU, Stuck: w.Stuck, Queues: []api.Queue{}, Load: api.Load{
			Packets: w.Packets, Received: w.Counters.Total(stats.RxPackets), Dropped: w.Counters.Dropped(),
			Batches: w.Counters[stats.Batches], RunningNS: uint64(w.Running), BusyNS: uint64(w.Busy),
		}.Since(api.Load{})}
		for _, q := range w.Queues {
			port := status.Ports[q.Port]
			list[id].Queues = append(list[id].Queues, api.Queue{Interface: port.Name, Queue: q.Number, Mode: port.Mode})
		}
	}
	return list, nil
}

// kernelDrops are the losses on the AF_XDP rings, which no worker sees.
var kernelDrops = []struct {
	reason, help string
	count        func(stats.Port) uint64
}{
	{"kernel-rx-ring-full", "the receive ring was full: a worker fell behind, or dataplane.ring_size is too small for the bursts",
		func(p stats.Port) uint64 { return p.KernelRxRingFull }},
	{"kernel-rx-dropped", "a worker fell behind and left the kernel no free frame, or the packet was longer than a frame",
		func(p stats.Port) uint64 { return p.KernelRxDropped }},
	{"kernel-tx-dropped", "the kernel took the packet from the transmit ring and discarded it, as with no carrier",
		func(p stats.Port) uint64 { return p.KernelTxDropped }},
}

func (d *daemon) drops(r *http.Request) (list []api.Drop, err error) {
	status := d.dataplane.Status()
	for reason := range stats.Drops {
		list = append(list, api.Drop{Reason: reason.String(), Packets: status.Counters[reason.Counter()], Help: reason.Help()})
	}
	for _, kind := range kernelDrops {
		drop := api.Drop{Reason: kind.reason, Help: kind.help, Kernel: true}
		for _, p := range status.Ports {
			drop.Packets += kind.count(p)
		}
		list = append(list, drop)
	}
	return append(list, d.controlDrops(r.Context())...), nil
}

func (d *daemon) serveShow(mux *http.ServeMux) {
	mux.Handle("GET /v1/summary", answer(d.summary))
	mux.Handle("GET /v1/interfaces", answer(d.showInterfaces))
	mux.Handle("GET /v1/workers", answer(d.showWorkers))
	mux.Handle("GET /v1/routes", d.showTable(false))
	mux.Handle("GET /v1/mappings", d.showTable(true))
	mux.Handle("GET /v1/neighbors", answer(d.showNeighbors))
	mux.Handle("GET /v1/bgp", answer(d.showBGP))
	mux.Handle("GET /v1/clients", answer(d.showClients))
	mux.Handle("GET /v1/duplicates", answer(d.showDuplicates))
	mux.Handle("GET /v1/drops", answer(d.drops))
	mux.Handle("POST /v1/lookup", answer(d.lookup))
}
