package aero

import (
	"net/netip"
	"testing"
	"time"

	"cairn/internal/aero/message"
	"cairn/internal/rib"
)

func TestJoinAndRenew(t *testing.T) {
	o := newOverlay(t, RedirectOff)
	if o.a.own != prefixesFor(1) || len(o.s1.announced) != 2 || len(o.a.client.VPs()) != 2 {
		t.Fatalf("the Client has %v in %v, and the Server announces %v", o.a.own, o.a.client.VPs(), o.s1.announced)
	}
	o.run(11 * time.Minute)
	o.wantPath(o.a, o.s1, o.r, o.s2, o.b)
	if got := o.path(o.b, addr("203.0.113.33"), addr("203.0.113.17")); len(got) != 4 {
		t.Errorf("IPv4 went by %v", got)
	}
	if got := o.path(o.a, addr("203.0.113.49"), addr("203.0.113.33")); got != nil {
		t.Errorf("a packet from another's prefix went by %v", got)
	}
	if e := o.s1.Counters().Events; e[Joined] != 1 || e[Renewed] != 4 {
		t.Errorf("%d joins and %d renewals, want 1 and 4", e[Joined], e[Renewed])
	}
	if len(o.a.saved) > 3 {
		t.Errorf("the counter was saved %d times", len(o.a.saved))
	}
	for _, h := range o.hosts {
		h.wantRefused()
	}
}

func TestLeaseExpiresAtBothEnds(t *testing.T) {
	o := newOverlay(t, RedirectOff)
	o.blocked = func(from, _ netip.Addr) bool { return from == addr(addrA) }
	o.run(defaultLease - 2*time.Second)
	o.s1.wantStates("client", "bound")
	o.run(2 * time.Second)
	o.s1.wantStates("client")
	if len(o.s1.announced) != 0 || o.a.own != (Prefixes{}) || len(o.s1.rib.Peers()) != 1 || len(o.a.rib.Peers()) != 0 {
		t.Fatalf("left over: %v, %v, %v, %v", o.s1.announced, o.a.own, o.s1.rib.Peers(), o.a.rib.Peers())
	}
	o.blocked = func(_, _ netip.Addr) bool { return false }
	o.run(5 * time.Second)
	o.wantPath(o.a, o.s1, o.r, o.s2, o.b)
}

func TestFlappingClientIsDamped(t *testing.T) {
	o := newOverlay(t, RedirectOff)
	for range 4 {
		o.s1.wantStates("client", "bound")
		o.a.client.Leave(o.now)
		o.run(time.Second)
		o.s1.wantStates("client", "leaving")
		o.a.use(o.s1)
		o.run(time.Second)
	}
	o.run(15 * time.Second)
	if o.s1.wantStates("client", "damped"); len(o.s1.announced) != 0 {
		t.Fatalf("announced %v", o.s1.announced)
	}
	o.run(15 * time.Second)
	o.wantPath(o.b, o.s2, o.r, o.s1, o.a)
}

func TestHandConfiguredClient(t *testing.T) {
	o := newOverlay(t, RedirectClient)
	o.s1.server.SetStatic(o.now, []StaticClient{{prefixesFor(3), netip.AddrPortFrom(addr("198.51.100.3"), 0)}})
	o.history = nil
	c := o.addClient(ClientConfig{Tunnel: o.tunnel, Own: prefixesFor(3), VPs: vps}, "198.51.100.3", o.s1)
	o.run(time.Second)
	o.wantPath(c, o.s1, o.r, o.s2, o.b)
	o.wantOutage(c, o.b, 5*time.Second, 0)
	o.wantPath(c, o.b)
	c.wantStates("server", "active")
	for _, f := range o.history {
		if _, ok := f.message().(*message.DHCP); ok {
			t.Fatalf("%v sent DHCPv6", f.from)
		}
	}
	o.s1.server.SetStatic(o.now, nil)
	o.talk(c, o.b, 4*time.Second)
	c.wantStates("server", "down")
	o.s1.wantStates("static")
}

func TestGatewayIsARelayToo(t *testing.T) {
	s := newSim(t, RedirectClient)
	g := s.addServer(0, true)
	g.rib.SetOverlay(rib.Overlay{Locators: g.addrs, UDP: true, Peers: []netip.Addr{addr(serverAddrs[1][0])}})
	s.relays = []*host{g}
	server := s.addServer(1, false)
	a, b := s.addClient(s.enrol(1), addrA, g), s.addClient(s.enrol(2), addrB, server)
	s.run(time.Second)
	s.wantPath(a, g, server, b)
	s.wantPath(b, server, g, a)
	s.run(time.Second)
	s.wantPath(a, b)
	a.use(server)
	b.use(g)
	s.wantOutage(a, b, 10*time.Second, 0)
	for _, h := range []*host{g, server} {
		h.wantStates("client", "bound")
		h.wantRefused()
	}
}

func TestServerAnswersRS(t *testing.T) {
	o := newOverlay(t, RedirectOff)
	o.forge(o.a, o.s1, &message.RS{Src: o.a.own.address(), Dst: addr("ff02::2")})
	if ra, ok := o.flights[len(o.flights)-1].message().(*message.RA); !ok || ra.Src != addr("fe80::b") || ra.Dst != o.a.own.address() {
		t.Errorf("the answer is %+v", ra)
	}
}
