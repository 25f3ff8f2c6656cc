package aero

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"cairn/internal/aero/message"
	"cairn/internal/fib"
	"cairn/internal/header"
)

// farPrefix is the nth of many that other Clients might have.
func farPrefix(n int) netip.Prefix {
	return netip.PrefixFrom(netip.AddrFrom16([16]byte{0x20, 1, 0xd, 0xb8, 1, 0xff, byte(n >> 8), byte(n)}), 64)
}

// predirects has a node hear, from a neighbour that it trusts, of far Clients that
// want a path to dst. It returns how many it refused as too many.
func (s *sim) predirects(from, to *host, dst netip.Addr, first, count int) uint64 {
	before := to.Counters().Refused[Full]
	for n := first; n < first+count; n++ {
		p, at := farPrefix(n), atAEROPort(netip.AddrFrom4([4]byte{198, 19, byte(n >> 8), byte(n)}))
		m := message.Redirect{
			Src: message.Address(p), Dst: dst, Predirect: true, Target: message.Address(p), PrefixLength: p.Bits(),
			Destination: p.Addr(), Links: []message.Link{{Preference: 1, Addr: at}}, Nonce: "abcdef",
		}
		s.now = s.now.Add(time.Second / errandsPerSecond)
		to.Handle(s.now, fib.Punt{Kind: fib.PuntControl, From: atAEROPort(from.addrs[0]), To: to.addrs[0], Packet: m.Encode()})
	}
	s.flights = nil
	return to.Counters().Refused[Full] - before
}

func TestCorrespondentsAreLimited(t *testing.T) {
	o := newOverlay(t, RedirectClient)
	refused := o.predirects(o.s1, o.a, o.a.own.address(), 0, maxCorrespondents+3)
	if n := o.a.Counters().Correspondents; refused != 3 || n != maxCorrespondents {
		t.Errorf("%d were refused, and %d kept", refused, n)
	}
	o.run(time.Second)
	o.wantOutage(o.a, o.b, time.Second, 0)
}

func TestForeignClientsAreLimited(t *testing.T) {
	o := newOverlay(t, RedirectServer)
	o.s1.server.SetStatic(o.now, []StaticClient{{prefixesFor(3), stranger}})
	static := prefixesFor(3).address()
	if refused := o.predirects(o.r, o.s1, static, 0, maxVisitors+3); refused != 3 || o.s1.Counters().Foreign != maxVisitors {
		t.Errorf("%d were refused for one Client, and %d kept", refused, o.s1.Counters().Foreign)
	}
	cfg := o.s1.server.cfg
	cfg.MaxClients = maxVisitors + 1
	o.s1.server.Reconfigure(o.now, cfg)
	if refused := o.predirects(o.r, o.s1, o.a.own.address(), 2*maxVisitors, 3); refused != 2 {
		t.Errorf("%d were refused for the whole Server", refused)
	}
	o.run(acceptTime + time.Second)
	if refused := o.predirects(o.r, o.s1, static, maxVisitors, 100); refused != 0 || o.s1.Counters().Foreign != 100 {
		t.Errorf("once the others had gone, %d were refused", refused)
	}
}

func TestScanIsLimited(t *testing.T) {
	o := newOverlay(t, RedirectClient)
	ip := make(header.IP, 64)
	for n := range maxCorrespondents + 3 {
		ip.Put(header.Fields{Src: o.a.own.IPv6.Addr(), Dst: farPrefix(n).Addr(), Proto: header.ProtoNone, TTL: 64})
		o.a.Handle(o.now, fib.Punt{Kind: fib.PuntNotify, Packet: ip})
	}
	c := o.a.Counters()
	if sent := c.Events[PredirectSent]; sent != errandsPerSecond || sent+c.Refused[Full] != maxCorrespondents+3 || len(o.a.client.asking) != maxCorrespondents {
		t.Errorf("%d are remembered: %+v", len(o.a.client.asking), c)
	}
	if o.run(5 * time.Second); len(o.a.client.asking) != 0 {
		t.Errorf("%d are still remembered", len(o.a.client.asking))
	}
}

func TestLinksAreLimited(t *testing.T) {
	o := newOverlay(t, RedirectOff)
	for id := range uint8(maxLinks) { // it has link 0 already
		m := message.DHCP{
			Dst: message.AllDHCPServers, Type: message.Rebind, ClientID: "client1", For: o.s1.addrs[0],
			Links: []message.Link{{ID: id + 1, Preference: 1}}, Counter: clock(o.now) + uint64(id),
		}
		o.inject(flight{from: netip.AddrPortFrom(addr(addrA), 1000+uint16(id)), to: atAEROPort(o.s1.addrs[0]), packet: m.Sign(o.enrolled["client1"].Secret)})
	}
	if o.s1.wantRefused(Full); len(o.s1.server.peers) != maxLinks+len(o.relays) {
		t.Errorf("the Server has %d peers", len(o.s1.server.peers))
	}
}

func TestTranslatedErrorsAreLimited(t *testing.T) {
	o := newOverlay(t, RedirectOff)
	icmp := icmpError(4, 2028, addr(addrA), atAEROPort(o.s1.addrs[0]), 3000)
	for range translationsPerSecond + 1 {
		o.a.UnderlayError(o.now, icmp)
	}
	o.a.UnderlayError(o.now.Add(time.Second), icmp)
	if o.a.wantRefused(Full); len(o.a.originated) != translationsPerSecond+1 {
		t.Errorf("%d errors were made", len(o.a.originated))
	}
}

func TestServersToChooseFromAreLimited(t *testing.T) {
	o := newOverlay(t, RedirectOff)
	for round := range byte(3) {
		servers := slices.Clone(o.s1.addrs[:1])
		for n := range byte(100) {
			servers = append(servers, netip.AddrFrom4([4]byte{198, 19, round, n}))
		}
		if o.a.client.SetServers(o.now, servers); len(o.a.client.sessions) != maxCandidates {
			t.Fatalf("the Client has %d sessions", len(o.a.client.sessions))
		}
	}
}
