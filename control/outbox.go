package control

import (
	"errors"
	"net/netip"

	"go.uber.org/zap"
	"golang.org/x/sys/unix"

	"cairn/control/internal/underlay"
	"cairn/internal/header"
)

// outboxSize is twice what a mapper sends when it names the most prefixes to the
// most tunnel routers.
const outboxSize = 1 << 18

// outbox holds a state machine's messages back until the tables that they promise
// are published.
type outbox struct {
	waiting []underlay.Datagram
	unsent  uint64
}

func (o *outbox) add(m underlay.Datagram) {
	if len(o.waiting) == outboxSize {
		o.unsent++
		return
	}
	o.waiting = append(o.waiting, m)
}

// A carrier sends a protocol's messages through Linux, or makes packets of them.
type carrier interface {
	Send(underlay.Datagram) error
	Packet(underlay.Datagram) header.IP
}

// flush follows a commit. Where Linux lacks a route that BGP or the configuration
// gave Cairn, the workers send the message, if routed allows its destination.
func (d *daemon) flush(protocol string, o *outbox, by carrier, routed func(netip.Addr) bool) {
	for _, m := range o.waiting {
		switch err := by.Send(m); {
		case err == nil:
		case m.Whole && errors.Is(err, unix.EMSGSIZE): // which only answers the probe
		case errors.Is(err, unix.ENETUNREACH) && m.Local.IsValid() && routed(m.Remote.Addr()) && d.dataplane.Originate(by.Packet(m)):
		default:
			o.unsent++
			d.logSparingly(protocol, zap.WarnLevel, "cannot send a control message; check that Linux has a route", zap.Stringer("to", m.Remote.Addr()), zap.Error(err))
		}
	}
	o.waiting = nil
}
