package control

import (
	"errors"
	"net/netip"
	"slices"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"
	"golang.org/x/sys/unix"

	"cairn/control/internal/underlay"
	"cairn/internal/aero"
	"cairn/internal/fib"
	"cairn/internal/header"
)

const (
	puntBacklog = 4096
	// puntsPerCommit spreads the cost of a commit, and bounds how long the first
	// of them waits for its reply.
	puntsPerCommit = 256
	// logBurst lines of one kind are logged in a second, and the rest counted.
	logBurst = 10
	outerTTL = 64
)

// punt takes a worker's request, off the control goroutine. It never waits,
// since the host's packets share its caller.
func (d *daemon) punt(p fib.Punt) {
	if p.Kind == fib.PuntResolve {
		d.kernel.Resolve(d.ports[p.Port].Index, p.To)
		return
	}
	p.Packet = slices.Clone(p.Packet)
	select {
	case d.punts <- p:
	default:
		d.lostPunts.Add(1)
	}
}

// handlePunts takes one punt and those that are waiting behind it.
func (d *daemon) handlePunts(p fib.Punt) {
	now := time.Now()
	d.handlePunt(now, p)
	for range min(len(d.punts), puntsPerCommit-1) {
		d.handlePunt(now, <-d.punts)
	}
}

func (d *daemon) handlePunt(now time.Time, p fib.Punt) {
	if !d.apt.notice(now, p) && d.overlay != nil { // a reload may have removed it
		d.overlay.machine.Handle(now, p)
	}
}

// network is the daemon as every machine sees it.
type network struct{ d *daemon }

// Send holds a message back until the tables that it promises are published.
func (n network) Send(m aero.Datagram) { n.d.overlay.outbox = append(n.d.overlay.outbox, m) }

// Originate loses the packet if the workers are busy, as any router may an error.
func (n network) Originate(ip []byte) { n.d.dataplane.Originate(ip) }

func (n network) Failed(err error) {
	n.d.logSparingly(zap.ErrorLevel, "an overlay change could not be applied", zap.Error(err))
}

// flushOverlay follows each commit.
func (d *daemon) flushOverlay() {
	o := d.overlay
	if o == nil {
		return
	}
	locators := d.Config.Overlay.Locators
	for _, m := range o.outbox {
		// Linux might choose an address that the far end does not know.
		if i := slices.IndexFunc(locators, func(a netip.Addr) bool { return a.Is4() == m.To.Addr().Is4() }); i >= 0 && !m.From.IsValid() {
			m.From = locators[i]
		}
		err := o.tunnel.Send(underlay.Datagram{Local: m.From, Remote: m.To, Link: m.Link, Whole: m.Probe, Payload: m.Packet})
		if errors.Is(err, unix.ENETUNREACH) && d.Config.Role().Relays() && m.From.IsValid() && d.dataplane.Originate(encapsulated(m, o.tunnel.UDP())) {
			continue // by a route from BGP or the configuration, which Linux lacks
		}
		if tooBig := m.Probe && errors.Is(err, unix.EMSGSIZE); err != nil && !tooBig { // which only answers the probe
			o.unsent++
			d.logSparingly(zap.WarnLevel, "cannot send a control message; check that Linux has a route", zap.Stringer("to", m.To.Addr()), zap.Error(err))
		}
	}
	clear(o.outbox)
	o.outbox = o.outbox[:0]
}

// encapsulated adds the outer headers that Linux would have.
func encapsulated(m aero.Datagram, udp bool) header.IP {
	fields := header.Fields{Src: m.From, Dst: m.To.Addr(), Proto: header.ProtoIPv6, TTL: outerTTL, Fragment: header.DontFragment}
	start := header.Size(m.From)
	size := start
	if udp {
		fields.Proto, size = header.ProtoUDP, size+header.UDPSize
	}
	ip := header.IP(append(make([]byte, size), m.Packet...))
	ip.Put(fields)
	if udp {
		header.UDP(ip[start:]).Put(header.AEROPort, m.To.Port(), len(ip)-start)
		ip.SetChecksum(ip.Transport())
	}
	return ip
}

// eventLines words the events that an operator looks for. The rest are routine,
// and logged by name for debugging.
var eventLines = map[aero.Event]struct {
	level zapcore.Level
	text  string
}{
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
	n.d.logSparingly(line.level, line.text, ifSet("neighbor", who), locator)
}

type logBudget struct {
	since         time.Time
	lines, hushed int
}

// logSparingly is for lines that neighbours can cause, a hundred thousand at once.
func (d *daemon) logSparingly(level zapcore.Level, text string, fields ...zap.Field) {
	d.logSparinglyAs("overlay", level, text, fields...)
}

func (d *daemon) logSparinglyAs(logger string, level zapcore.Level, text string, fields ...zap.Field) {
	budget := d.quiet[text]
	if budget == nil {
		budget = &logBudget{}
		d.quiet[text] = budget
	}
	if now := time.Now(); now.Sub(budget.since) >= time.Second {
		budget.since, budget.lines = now, 0
	}
	if budget.lines++; budget.lines > logBurst {
		budget.hushed++
		return
	}
	if budget.hushed > 0 {
		fields, budget.hushed = append(fields, zap.Int("similar_unlogged", budget.hushed)), 0
	}
	d.Log.Named(logger).Log(level, text, fields...)
}
