package control

import (
	"net/netip"
	"slices"
	"time"

	"go.uber.org/zap"

	"cairn/control/internal/underlay"
	"cairn/internal/aero"
)

// receiveErrors takes one ICMP error and those that are waiting behind it.
func (o *overlay) receiveErrors(first underlay.Datagram) {
	now := time.Now()
	drain(first, o.icmp.Received(), puntsPerCommit, func(m underlay.Datagram) { o.machine.UnderlayError(now, m.Payload) })
}

// network is the daemon as every machine sees it.
type network struct{ d *daemon }

func (n network) Send(m aero.Datagram) {
	// Linux might choose an address that the far end does not know.
	locators := n.d.Config.Overlay.Locators
	if i := slices.IndexFunc(locators, func(a netip.Addr) bool { return a.Is4() == m.To.Addr().Is4() }); i >= 0 && !m.From.IsValid() {
		m.From = locators[i]
	}
	n.d.overlay.outbox.add(underlay.Datagram{Local: m.From, Remote: m.To, Link: m.Link, Whole: m.Probe, Payload: m.Packet})
}

// Originate loses the packet if the workers are busy, as any router may an error.
func (n network) Originate(ip []byte) { n.d.dataplane.Originate(ip) }

func (n network) Failed(err error) {
	n.d.logSparingly("overlay", zap.ErrorLevel, "an overlay change could not be applied", zap.Error(err))
}

// flushOverlay follows each commit. The routes of a Server or Client lead into
// the overlay, so only Linux can send for them.
func (d *daemon) flushOverlay() {
	if o := d.overlay; o != nil {
		d.flush("overlay", &o.outbox, o.tunnel, func(netip.Addr) bool { return d.Config.Role().Relays() })
	}
}

// eventLines words the events that an operator looks for. The rest are routine,
// and logged by name for debugging.
var eventLines = map[aero.Event]logLine{
	aero.Joined:     {zap.InfoLevel, "joined"},
	aero.Moved:      {zap.InfoLevel, "moved"},
	aero.Released:   {zap.InfoLevel, "released a lease"},
	aero.Expired:    {zap.InfoLevel, "a lease expired"},
	aero.Revoked:    {zap.InfoLevel, "revoked a lease"},
	aero.Damped:     {zap.WarnLevel, "damped a Client that flaps"},
	aero.Failover:   {zap.WarnLevel, "failed over"},
	aero.PathOpened: {zap.InfoLevel, "redirected to a shorter path"},
	aero.PathFailed: {zap.InfoLevel, "a shorter path failed; using the Server"},
}

// Note logs what a machine did.
func (n network) Note(e aero.Event, who string, at netip.AddrPort) {
	line, known := eventLines[e]
	if !known {
		line.level, line.text = zap.DebugLevel, e.String()
	}
	if !n.d.Log.Core().Enabled(line.level) {
		return
	}
	locator := zap.Skip()
	if at.IsValid() {
		locator = zap.Stringer("locator", at)
	}
	n.d.logSparingly("overlay", line.level, line.text, ifSet("neighbor", who), locator)
}
