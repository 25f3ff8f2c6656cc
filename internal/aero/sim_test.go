package aero

import (
	"bytes"
	"net/netip"
	"slices"
	"testing"
	"time"

	"cairn/internal/aero/message"
	"cairn/internal/fib"
	"cairn/internal/header"
	"cairn/internal/rib"
)

var (
	addr   = netip.MustParseAddr
	prefix = netip.MustParsePrefix
	vps    = []netip.Prefix{prefix("203.0.113.0/24"), prefix("2001:db8:100::/40")}
)

const latency = 5 * time.Millisecond

// flight is a datagram in the underlay.
type flight struct {
	due      time.Time
	from, to netip.AddrPort
	packet   []byte
}

func (f flight) message() message.Message {
	m, _ := message.Decode(f.packet)
	return m
}

// sim is an underlay on a fake clock. Its hosts have real RIBs, and data
// follows their published tables.
type sim struct {
	testing.TB
	now      time.Time
	tunnel   Tunnel
	redirect Redirect
	hosts    []*host
	relays   []*host
	enrolled map[string]Enrolment

	flights, history []flight
	nat              map[netip.Addr]netip.AddrPort // inside to outside
	blocked          func(from, to netip.Addr) bool
	mtu              int
}

func newSim(t testing.TB, redirect Redirect) *sim {
	return &sim{
		TB: t, now: time.Unix(1_800_000_000, 0), tunnel: Tunnel{UDP: true}, redirect: redirect, mtu: 1500,
		enrolled: map[string]Enrolment{}, nat: map[netip.Addr]netip.AddrPort{}, blocked: func(_, _ netip.Addr) bool { return false },
	}
}

// host is a node, and its machine's environment.
type host struct {
	Machine
	sim    *sim
	rib    *rib.RIB
	addrs  []netip.Addr
	dead   bool
	skew   time.Duration
	server *Server
	client *Client

	announced  map[netip.Prefix]bool
	own        Prefixes
	saved      []uint64
	sent       uint64
	originated [][]byte
}

func (s *sim) newHost(addrs ...string) *host {
	h := &host{sim: s, rib: rib.New(func(int, netip.Addr) {}), announced: map[netip.Prefix]bool{}}
	s.Cleanup(h.rib.Close)
	for _, a := range addrs {
		h.addrs = append(h.addrs, addr(a))
	}
	link := rib.Link{MTU: 9000, Up: true, Underlay: true}
	h.must(h.rib.SetLinks(map[int]rib.Link{1: link, 2: link}, [fib.MaxPorts]fib.Port{}))
	for _, all := range defaults.List() {
		h.must(h.rib.SetNeighbor(1, gatewayFor(all.Addr()), [6]byte{2}, false))
		h.must(h.rib.SetNeighbor(2, gatewayFor(all.Addr()), [6]byte{2}, false))
		h.must(h.rib.Set(all, rib.Route{Source: rib.SourceKernel, Kind: fib.Forward, Hops: []rib.Hop{{Addr: gatewayFor(all.Addr()), Link: 1}}}))
	}
	h.rib.SetOverlay(rib.Overlay{Locators: h.addrs, UDP: s.tunnel.UDP})
	s.hosts = append(s.hosts, h)
	return h
}

func gatewayFor(a netip.Addr) netip.Addr {
	if a.Is4() {
		return addr("198.18.0.1")
	}
	return addr("2001:db8:ffff::1")
}

func (h *host) must(err error) {
	if err != nil {
		h.Failed(err)
	}
}

func (h *host) now() time.Time                     { return h.sim.now.Add(h.skew) }
func (h *host) Failed(err error)                   { h.sim.Fatal(err) }
func (h *host) Note(Event, string, netip.AddrPort) {}
func (h *host) Originate(ip []byte)                { h.originated = append(h.originated, ip) }
func (h *host) Delegated(p Prefixes)               { h.own = p }
func (h *host) SaveCounter(n uint64)               { h.saved = append(h.saved, n) }
func (h *host) Announce(p netip.Prefix)            { h.announced[p] = true; h.sim.converge(p) }
func (h *host) Withdraw(p netip.Prefix)            { delete(h.announced, p); h.sim.converge(p) }

func (h *host) Lookup(id string) (Enrolment, bool) {
	e, ok := h.sim.enrolled[id]
	return e, ok
}

func (h *host) Send(d Datagram) {
	s := h.sim
	if !d.From.IsValid() {
		d.From = h.addrs[slices.IndexFunc(h.addrs, func(a netip.Addr) bool { return a.Is4() == d.To.Addr().Is4() })]
	}
	if size := len(d.Packet) + header.Size(d.From) + header.UDPSize; !d.Probe || size <= s.mtu {
		f := flight{s.now.Add(latency), s.outside(d.From), d.To, d.Packet}
		s.flights, s.history = append(s.flights, f), append(s.history, f)
	}
}

// converge is BGP, which never notices a death.
func (s *sim) converge(p netip.Prefix) {
	route := rib.Route{Source: rib.SourceServer, Kind: fib.Tunnel}
	for _, h := range s.hosts {
		if h.announced[p] {
			route.Hops = append(route.Hops, rib.Hop{Addr: h.addrs[0]})
		}
	}
	for _, r := range s.relays {
		if len(route.Hops) == 0 {
			r.must(r.rib.Withdraw(p, route))
		} else {
			r.must(r.rib.Set(p, route))
		}
	}
}

func (s *sim) outside(a netip.Addr) netip.AddrPort {
	if at, ok := s.nat[a]; ok {
		return at
	}
	return atAEROPort(a)
}

// reach returns the host that a datagram arrives at, and its address there.
func (s *sim) reach(from, to netip.AddrPort) (*host, netip.Addr) {
	for _, h := range s.hosts {
		for _, a := range h.addrs {
			if !h.dead && s.outside(a) == to && !s.blocked(from.Addr(), to.Addr()) {
				return h, a
			}
		}
	}
	return nil, netip.Addr{}
}

func (s *sim) inject(f flight) {
	if h, at := s.reach(f.from, f.to); h != nil {
		h.Handle(h.now(), fib.Punt{Kind: fib.PuntControl, From: f.from, To: at, Packet: bytes.Clone(header.Cut(f.packet))})
		h.must(h.rib.Commit())
	}
}

func (s *sim) run(d time.Duration) {
	for end := s.now.Add(d); ; {
		for len(s.flights) > 0 && !s.flights[0].due.After(s.now) {
			f := s.flights[0]
			s.flights = s.flights[1:]
			s.inject(f)
		}
		next := end
		for _, h := range s.hosts {
			if h.dead {
				continue
			}
			at := h.Advance(h.now())
			for turns := 0; turns < 16 && !at.IsZero() && !at.After(h.now()); turns++ { // a mass expiry takes several
				at = h.Advance(h.now())
			}
			if !at.IsZero() && at.Add(-h.skew).Before(next) {
				next = at.Add(-h.skew)
			}
			h.must(h.rib.Commit())
		}
		if len(s.flights) > 0 && s.flights[0].due.Before(next) {
			next = s.flights[0].due
		}
		if !next.After(s.now) && !s.now.Equal(end) {
			s.Fatal("a timer keeps firing without time passing")
		}
		if s.now.Equal(end) {
			return
		}
		s.now = next
	}
}

// path sends a packet from one Client's network to another's, by the workers'
// rules. It returns the hosts after the first, or nil if the packet is lost.
func (s *sim) path(from *host, src, dst netip.Addr) (hosts []*host) {
	ip := make(header.IP, 64)
	ip.Put(header.Fields{Src: src, Dst: dst, Proto: header.ProtoNone, TTL: 64})
	from.sent++
	var sender fib.Peer
	var by netip.AddrPort
	for h := from; len(hosts) < 8; {
		h.must(h.rib.Commit())
		tables := h.rib.Tables().Load()
		members := tables.Members(tables.Lookup(dst))
		a := members[int(from.sent)%len(members)]
		refused := sender != 0 && sender.Refuses(fib.Peer(a.Ref))
		if a.Kind != fib.Tunnel {
			return nil
		}
		if refused && sender&fib.Checked != 0 || !refused && a.Flags&fib.Notify != 0 {
			h.Handle(h.now(), fib.Punt{Kind: fib.PuntNotify, From: by, To: dst, Packet: ip})
		}
		by = s.outside(netip.AddrFrom16(a.Source).Unmap())
		if h, _ = s.reach(by, h.endpointOf(a)); refused || h == nil {
			return nil
		}
		tables = h.rib.Tables().Load()
		sender = fib.Peer(tables.Exact.Lookup(fib.PeerKey(by)))
		if sender == 0 || sender&fib.Checked != 0 && !tables.Actions[sender.Record()].OwnsSource(ip) {
			return nil
		}
		if hosts = append(hosts, h); h.own.like(dst).Contains(dst) {
			return hosts
		}
	}
	return nil
}

func (h *host) endpointOf(a fib.Action) netip.AddrPort {
	if !h.sim.tunnel.UDP {
		return atAEROPort(a.RemoteAddr())
	}
	return a.Endpoint()
}
