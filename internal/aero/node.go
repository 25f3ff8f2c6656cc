package aero

import (
	"bytes"
	"errors"
	"net/netip"
	"time"

	"github.com/gaissmai/bart"

	"cairn/internal/aero/message"
	"cairn/internal/fib"
	"cairn/internal/header"
	"cairn/internal/rib"
	"cairn/internal/timer"
)

// The constants of unreachability detection (AERO 3.5 and 3.14).
const (
	forwardTime   = 30 * time.Second
	acceptTime    = 40 * time.Second
	maxRetry      = 3
	probeInterval = time.Second
	retryInterval = probeInterval / 2
)

// timersPerTurn keeps a mass expiry from holding up the owner's other work.
const timersPerTurn = 1024

// node is what the three roles share.
type node struct {
	tunnel   Tunnel
	locators []netip.Addr
	self     netip.Addr // fe80::ID; invalid on a Client
	net      Network
	rib      *rib.RIB

	now    time.Time // of the call in progress
	timers timer.Queue

	peers          map[netip.AddrPort]*peer
	correspondents bart.Table[*correspondent]
	routers        map[netip.AddrPort]*router
	routerByID     map[netip.Addr]*router
	heardRouter    bool // ever

	translations timer.Budget
	counters     Counters
}

func newNode(now time.Time, t Tunnel, r *rib.RIB, net Network) *node {
	return &node{
		tunnel: t, net: net, rib: r, now: now,
		peers: map[netip.AddrPort]*peer{}, routers: map[netip.AddrPort]*router{}, routerByID: map[netip.Addr]*router{},
	}
}

// Advance implements Machine.
func (n *node) Advance(now time.Time) time.Time {
	n.now = now
	return n.timers.Run(now, timersPerTurn)
}

func (n *node) after(t *timer.Timer, d time.Duration) { n.timers.Set(t, n.now.Add(d)) }

func (n *node) refuse(why Refusal) { n.counters.Refused[why]++ }

func (n *node) note(e Event, who string, at netip.AddrPort) {
	n.counters.Events[e]++
	n.net.Note(e, who, at)
}

// check takes the outcome of a change to the RIB, which fails only when full.
func (n *node) check(err error) {
	if err != nil {
		n.refuse(Full)
		n.net.Failed(err)
	}
}

// received is a control message and its envelope.
type received struct {
	fib.Punt
	src, dst netip.Addr      // inner
	msg      message.Message // nil if it is not AERO's, and so can only be forwarded
}

func (n *node) receive(p fib.Punt) (in received, ok bool) {
	n.counters.Received++
	ip := header.Cut(p.Packet)
	msg, err := message.Decode(p.Packet)
	if ip == nil || !ip.Is6() || errors.Is(err, message.ErrMalformed) {
		n.refuse(Malformed)
		return in, false
	}
	return received{p, ip.Src(), ip.Dst(), msg}, true
}

// disown counts a message whose sender had no right to send it.
func (n *node) disown(in received) {
	if _, ok := in.msg.(*message.Redirect); ok {
		n.refuse(BadRedirect)
	} else {
		n.refuse(UnknownSender)
	}
}

// isOurs reports whether a link-local destination is this Server or Relay.
func (n *node) isOurs(dst netip.Addr) bool {
	return dst == n.self || dst == message.AnyServer || dst.IsMulticast()
}

// reply sends a packet back the way that a message came.
func (n *node) reply(in received, packet []byte) {
	n.net.Send(Datagram{From: in.To, To: in.From, Packet: packet})
}

// pass forwards a message. Its hop limit stays as it is (AERO 3.6).
func (n *node) pass(in received, way Datagram) {
	n.counters.Events[Forwarded]++
	way.Packet = bytes.Clone(in.Packet)
	n.net.Send(way)
}

func advertisement(ns *message.NS, target netip.Addr, routes bool) []byte {
	return (&message.NA{Src: target, Dst: ns.Src, Target: target, Router: routes, Solicited: true, Nonce: ns.Nonce}).Encode()
}

func (n *node) withdraw(prefix netip.Prefix) {
	n.check(n.rib.Withdraw(prefix, rib.Route{Source: rib.SourceAERO}))
}

func tunnelTo(at netip.AddrPort) rib.Route {
	return rib.Route{Source: rib.SourceAERO, Kind: fib.Tunnel, Hops: []rib.Hop{{Addr: at.Addr(), Port: at.Port()}}}
}

// atAEROPort returns the endpoint of a Server or Relay.
func atAEROPort(addr netip.Addr) netip.AddrPort { return netip.AddrPortFrom(addr, header.AEROPort) }

// endpoint turns a locator as it is written, in a TLLAO or by hand, into one as
// the workers see it.
func (n *node) endpoint(at netip.AddrPort) netip.AddrPort {
	if at.Port() == 0 || !n.tunnel.UDP {
		return atAEROPort(at.Addr())
	}
	return at
}

// written is the inverse of endpoint (AERO 3.4).
func (n *node) written(at netip.AddrPort) netip.AddrPort {
	if !n.tunnel.UDP {
		return netip.AddrPortFrom(at.Addr(), 0)
	}
	return at
}
