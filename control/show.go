package control

import (
	"context"
	"net/http"
	"time"

	"cairn/internal/api"
	"cairn/internal/stats"
)

func (d *daemon) summary(r *http.Request) (s api.Summary, err error) {
	s.Version, s.UptimeSeconds = d.Version, int64(time.Since(d.started).Seconds())
	err = d.call(r.Context(), func() {
		counts, status := d.rib.Count(), d.dataplane.Status()
		s.Routes = api.Routes{IPv4: counts.IPv4, IPv6: counts.IPv6, Unresolved: counts.Parked}
		s.Mappings = api.Mappings{Overlay: counts.Overlay, ILA: counts.ILA}
		s.TableBytes, s.Workers = counts.Bytes, len(status.Workers)
		s.Interfaces = d.interfaces(status)
		s.Packets, s.Transforms = packets(status.Counters), transforms(status.Counters)
		if d.speaker != nil {
			s.BGP.Neighbors = len(d.Config.BGP.Neighbors)
		}
	})
	if d.speaker != nil {
		s.BGP.Established, s.BGP.Restarts = d.established(r.Context()), d.speaker.Restarts()
	}
	return s, err
}

// established gives none while the speaker is restarting or does not answer.
func (d *daemon) established(ctx context.Context) (n int) {
	ctx, cancel := context.WithTimeout(ctx, 5*time.Second)
	defer cancel()
	neighbors, _ := d.speaker.Sessions(ctx)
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
		link, c := d.links[p.Index], status.Counters
		list[i] = api.Interface{
			Name: p.Name, Up: link.Up, Mode: p.Mode, Queues: p.Queues, MTU: link.MTU,
			RxPackets: c[stats.RxPackets.Of(i)], RxBytes: c[stats.RxBytes.Of(i)],
			TxPackets: c[stats.TxPackets.Of(i)], TxBytes: c[stats.TxBytes.Of(i)],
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
		ICMPSent: c[stats.ICMPSent], ICMPLimited: c[stats.ICMPLimited],
	}
}

func (d *daemon) drops(r *http.Request) (list []api.Drop, err error) {
	err = d.call(r.Context(), func() {
		counters := d.dataplane.Status().Counters
		for reason := range stats.Drops {
			list = append(list, api.Drop{Reason: reason.String(), Packets: counters[reason.Counter()], Help: reason.Help()})
		}
	})
	return list, err
}
