// Package apt has the state machines of draft-jen-apt-00: the tunnel router
// with its cache, and the default mapper with the full table.
//
// They read no clock and do no I/O: the owner says what time it is, and lends
// them a [World]. One goroutine owns a machine.
package apt

import (
	"net/netip"
	"slices"
	"time"

	"cairn/internal/timer"
)

// timersPerTurn keeps a mass expiry from holding up the owner.
const timersPerTurn = 1024

// World is what a machine acts on.
type World interface {
	// Install has the workers tunnel a prefix to the first of etrs. A second is
	// for packets that come from the first. With none, a tunnel router sends the
	// prefix natively, and a mapper finds it unreachable.
	Install(prefix netip.Prefix, etrs []netip.Addr) error
	Uninstall(prefix netip.Prefix)
	// Distance ranks the way to an address, lowest first, if there is one.
	Distance(to netip.Addr) (distance int, routed bool)
	// Send sends an ICMP message with no checksum yet, once what has been
	// installed is in use.
	Send(from, to netip.Addr, icmp []byte)
	// Originate routes an ICMP error that has no source yet.
	Originate(ip []byte)
	// Note reports an event. The prefix or the ETR may be invalid.
	Note(e Event, prefix netip.Prefix, etr netip.Addr)
	Failed(err error)
}

// Machine is a [Router] or a [Mapper].
type Machine interface {
	// Notice tells of a packet for dst that a sender tunnelled here. A mapper
	// hears of those that it forwards, a tunnel router of those it cannot deliver.
	Notice(now time.Time, sender, dst netip.Addr)
	// Receive takes an ICMP message of one of [Types4] or [Types6].
	Receive(now time.Time, from netip.Addr, by Side, icmp []byte)
	// Advance does what is due, and returns when to call it next; zero for never.
	Advance(now time.Time) time.Time
	Counters() Counters
}

// Side is where a message entered this node.
type Side uint8

// The sides.
const (
	Inside Side = iota // this transit network
	Border             // another transit network
	User               // a user network, or a tunnel that may have begun in one
)

// node is what both machines have.
type node struct {
	world     World
	addresses []netip.Addr
	now       time.Time
	timers    timer.Queue
	counters  Counters

	said      map[remark]struct{}
	saidSince time.Time
}

func (n *node) refuse(r Refusal) { n.counters.Refused[r]++ }

// install reports whether the workers' table had room.
func (n *node) install(prefix netip.Prefix, etrs []netip.Addr) bool {
	err := n.world.Install(prefix, etrs)
	if err != nil {
		n.refuse(Limited)
		n.world.Failed(err)
	}
	return err == nil
}

func (n *node) note(e Event, prefix netip.Prefix, etr netip.Addr) {
	n.counters.Events[e]++
	n.world.Note(e, prefix, etr)
}

// addressFor returns this node's address of a peer's family, if it has one.
func (n *node) addressFor(peer netip.Addr) netip.Addr {
	if i := slices.IndexFunc(n.addresses, func(a netip.Addr) bool { return a.Is4() == peer.Is4() }); i >= 0 {
		return n.addresses[i]
	}
	return netip.Addr{}
}

func (n *node) send(to netip.Addr, m Message) {
	if from := n.addressFor(to); from.IsValid() {
		n.world.Send(from, to, m.Encode(to.Is6()))
	}
}

// open decodes an APT message. Only a border-link failure on its way to a tunnel
// router has reason to cross a border (APT 7.2, 7.3).
func (n *node) open(from netip.Addr, by Side, icmp []byte) (Message, bool) {
	m, ok := Decode(icmp, from.Is6())
	switch {
	case !ok:
		n.refuse(Malformed)
	case by == User, by == Border && m.Kind != LinkDown:
		n.refuse(WrongSide)
	default:
		return m, true
	}
	return m, false
}

// Traffic causes remarks, so each is made once in an interval, and only so many.
const (
	remarkInterval = 250 * time.Millisecond
	maxRemarks     = 256
)

type remark struct {
	event  Event
	prefix netip.Prefix
	addr   netip.Addr
}

func (n *node) maySay(r remark) bool {
	if n.now.Sub(n.saidSince) >= remarkInterval {
		n.said, n.saidSince = map[remark]struct{}{}, n.now
	}
	if _, said := n.said[r]; said {
		return false
	}
	// Errors about many flows must leave room for word of a failure.
	if len(n.said) >= maxRemarks || r.event == ErrorTranslated && len(n.said) >= maxRemarks/2 {
		n.refuse(Limited)
		return false
	}
	n.said[r] = struct{}{}
	return true
}
