package control

import (
	"net/netip"
	"slices"
	"time"

	"go.uber.org/zap"

	"cairn/control/internal/metrics"
	"cairn/control/internal/underlay"
	"cairn/internal/apt"
	"cairn/internal/rib"
)

// receiveAPT takes one ICMP message and those that are waiting behind it.
func (d *daemon) receiveAPT(first underlay.Datagram) {
	a, now := d.apt, time.Now()
	a.sameRoutes = true
	drain(first, a.icmp.Received(), puntsPerCommit, func(m underlay.Datagram) {
		a.machine.Receive(now, m.Remote.Addr(), d.sideOf(m.Link), m.Payload)
	})
}

// sideOf completes the filter of APT 7.2: what is addressed to this host goes
// straight to Linux, and no worker sees it.
func (d *daemon) sideOf(link int) apt.Side {
	switch name := d.links[link].Name; {
	case link == d.hostLink, slices.Contains(d.Config.APT.UserInterfaces, name), isTenantLink(d.Config, name):
		return apt.User
	case slices.Contains(d.Config.APT.BorderInterfaces, name):
		return apt.Border
	}
	return apt.Inside
}

// aptWorld is the daemon as an APT machine sees it.
type aptWorld struct{ d *daemon }

func (w aptWorld) Install(prefix netip.Prefix, etrs []netip.Addr) error {
	if len(etrs) == 0 && !w.d.Config.APT.IsMapper() {
		return w.d.rib.SetNative(prefix)
	}
	return w.d.rib.SetMapping(prefix, etrs...)
}

func (w aptWorld) Uninstall(prefix netip.Prefix) { w.d.rib.DeleteMapping(prefix) }

// Distance goes by the source of the route, as the RIB keeps no metrics: an ETR
// on a link is nearest, then one with an interior route, then one known by BGP.
func (w aptWorld) Distance(to netip.Addr) (int, bool) {
	if !w.d.rib.Routed(to) {
		return 0, false
	}
	for _, offer := range w.d.rib.Candidates(to) {
		switch {
		case offer.Standing != rib.Active:
		case offer.Route.Source == rib.SourceConnected:
			return 0, true
		case offer.Route.Source != rib.SourceBGP && offer.Prefix.Bits() > 0:
			return 1, true
		default:
			return 2, true
		}
	}
	return 2, true
}

func (w aptWorld) Send(from, to netip.Addr, icmp []byte) {
	w.d.apt.outbox.add(underlay.Datagram{Local: from, Remote: netip.AddrPortFrom(to, 0), Payload: icmp})
}

func (w aptWorld) Originate(ip []byte) { w.d.dataplane.Originate(ip) }

func (w aptWorld) Failed(err error) {
	w.d.logSparingly("apt", zap.ErrorLevel, "an APT entry could not be installed", zap.Error(err))
}

// aptLines words the events that an operator looks for.
var aptLines = map[apt.Event]logLine{
	apt.LinkFailed: {zap.WarnLevel, "a border link is down"},
	apt.ETRFailed:  {zap.WarnLevel, "an ETR is unreachable"},
	apt.Retried:    {zap.InfoLevel, "an ETR may be tried again"},
	apt.Switched:   {zap.InfoLevel, "the ETR of a prefix changed"},
}

func (w aptWorld) Note(e apt.Event, prefix netip.Prefix, etr netip.Addr) {
	line, known := aptLines[e]
	if !known {
		line.level, line.text = zap.DebugLevel, e.String()
	}
	if !w.d.Log.Core().Enabled(line.level) {
		return
	}
	var fields []zap.Field
	if prefix.IsValid() {
		fields = append(fields, zap.Stringer("prefix", prefix))
	}
	if etr.IsValid() {
		fields = append(fields, zap.Stringer("etr", etr))
	}
	w.d.logSparingly("apt", line.level, line.text, fields...)
}

// aptCounters returns nil on a node without APT.
func (d *daemon) aptCounters() *metrics.APTMachine {
	if d.apt == nil {
		return nil
	}
	return &metrics.APTMachine{
		Role: string(d.settled().config.APT.Role), Counters: d.apt.machine.Counters(),
		Backlog: d.lostPunts.apt.Load() + d.apt.icmp.Lost(), Unsent: d.apt.outbox.unsent,
	}
}
