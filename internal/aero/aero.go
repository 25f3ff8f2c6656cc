// Package aero holds the overlay's control protocols: the state machines of a
// Client, a Server and a Relay (draft-templin-aerolink-33, draft-templin-ironbis-02).
//
// A machine has no goroutine, clock or socket. Its owner calls it from the
// goroutine that owns the RIB, passes the time in, and after any call commits
// the RIB and asks Advance for the next deadline. A machine's messages assume
// that its changes are in force, so the owner sends them after that commit.
package aero

import (
	"net/netip"
	"time"

	"cairn/internal/fib"
)

// Machine is what a Client, a Server and a Relay have in common.
type Machine interface {
	// Handle takes a PuntControl or a PuntNotify. It keeps none of its bytes, but
	// may change them.
	Handle(now time.Time, p fib.Punt)
	// UnderlayError takes a message of one of [Types4] or [Types6], from its type field on.
	UnderlayError(now time.Time, icmp []byte)
	// Advance runs the timers that are due and returns when the next one is, or
	// the zero time if none is set.
	Advance(now time.Time) time.Time
	Status(now time.Time) Status
	Counters() Counters
}

// Datagram is a control message on its way into a tunnel.
type Datagram struct {
	From netip.Addr     // the outer source; if invalid, any that suits
	Link int            // the interface to leave by; if zero, any that suits
	To   netip.AddrPort // in plain IP the port means nothing
	// Probe forbids fragmentation, whatever the host believes the path's MTU to be.
	Probe  bool
	Packet []byte // the inner packet, which the receiver may keep
}

// Network is how every machine reaches the world. No method of it, or of the
// interfaces built on it, may block or call the machine.
type Network interface {
	// Send tunnels a control message, or loses it.
	Send(Datagram)
	// Originate routes an IP packet, whose source may be unspecified.
	Originate(ip []byte)
	// Failed reports that the RIB refused a change. The machine carries on.
	Failed(error)
	// Note is for the log. It names a Client, a prefix or an address; at may be zero.
	Note(e Event, who string, at netip.AddrPort)
}

// ServerEnv is what a Server needs.
type ServerEnv interface {
	Network
	// Lookup finds an enrolled Client.
	Lookup(id string) (Enrolment, bool)
	// Announce and Withdraw tell the Relays of a Client's prefix.
	Announce(netip.Prefix)
	Withdraw(netip.Prefix)
}

// ClientEnv is what a Client needs.
type ClientEnv interface {
	Network
	// Delegated reports the Client's own prefixes whenever they change.
	Delegated(Prefixes)
	// SaveCounter stores a value for ClientConfig.Counter at the next start. It is
	// called every few minutes at most, well before the value is needed.
	SaveCounter(uint64)
}

// Enrolment is a Client's entry in the directory.
type Enrolment struct {
	Secret   []byte
	Prefixes Prefixes
}
