package aero

import (
	"net/netip"
	"testing"
	"time"

	"cairn/internal/aero/message"
)

// inEveryMode runs a test on Clients that are already talking.
func inEveryMode(t *testing.T, test func(overlay)) {
	for name, mode := range map[string]Redirect{"client": RedirectClient, "server": RedirectServer, "off": RedirectOff} {
		t.Run(name, func(t *testing.T) {
			o := newOverlay(t, mode)
			o.wantOutage(o.a, o.b, 2*time.Second, 0)
			test(o)
		})
	}
}

// wantShortestPath checks that route optimisation has recovered.
func (o overlay) wantShortestPath() {
	o.Helper()
	want := map[Redirect]int{RedirectClient: 1, RedirectServer: 2, RedirectOff: 4}[o.redirect]
	if there, back := o.between(o.a, o.b), o.between(o.b, o.a); len(there) != want || len(back) != want {
		o.Fatalf("the paths are %v and %v, want %d hops", there, back, want)
	}
}

func TestAddressChange(t *testing.T) {
	inEveryMode(t, func(o overlay) {
		o.history = nil
		o.a.attach("198.51.100.9")
		if m, ok := o.history[0].message().(*message.DHCP); !ok || m.Type != message.Rebind {
			o.Fatalf("the first message is %+v", m)
		}
		o.wantOutage(o.a, o.b, 2*time.Second, gap)
		o.wantShortestPath()

		o.a.attach()
		o.run(time.Second)
		o.a.attach("198.51.100.10")
		o.wantOutage(o.a, o.b, 2*time.Second, gap)
		o.wantShortestPath()
		o.s1.wantRefused()
	})
}

func TestLinkFailure(t *testing.T) {
	inEveryMode(t, func(o overlay) {
		o.a.attach(addrA, "198.51.100.9")
		o.wantOutage(o.a, o.b, time.Second, 0)
		o.a.attach("", "198.51.100.9")
		o.wantOutage(o.a, o.b, 2*time.Second, gap)
		o.a.attach(addrA, "198.51.100.9")
		o.wantOutage(o.a, o.b, 2*time.Second, gap)

		// The link goes deaf: the Server hears it, but cannot reach it.
		o.blocked = func(_, to netip.Addr) bool { return to == addr(addrA) }
		o.wantOutage(o.a, o.b, 20*time.Second, 3*time.Second)
		o.blocked = func(_, _ netip.Addr) bool { return false }
		o.wantOutage(o.a, o.b, 35*time.Second, 2*gap)
		if links := o.s1.Status(o.now).Neighbors[0].Links; len(links) != 2 || links[0].Locator.Addr() != addr(addrA) {
			o.Fatalf("the Server has the links %v", links)
		}
		o.wantShortestPath()
	})
}

func TestNATRebinding(t *testing.T) {
	inEveryMode(t, func(o overlay) {
		for port := range uint16(2) {
			o.nat[addr(addrA)] = netip.AddrPortFrom(addr("198.51.100.200"), 4000+port)
			o.wantOutage(o.a, o.b, 6*time.Second, 1500*time.Millisecond)
			o.wantShortestPath()
		}
	})
}

func TestIdleClientKeepsItsBinding(t *testing.T) {
	o := newOverlay(t, RedirectOff)
	o.nat[addr(addrA)] = netip.MustParseAddrPort("198.51.100.200:4000")
	o.run(defaultKeepalive)
	o.wantPath(o.b, o.s2, o.r, o.s1, o.a)
}

func TestServerChangeLosesNothing(t *testing.T) {
	inEveryMode(t, func(o overlay) {
		o.history = nil
		o.a.use(o.s2)
		o.wantOutage(o.a, o.b, 15*time.Second, 0)
		o.s1.wantStates("client")
		o.a.wantStates("server", "active")
		var hops []netip.Addr
		for _, f := range o.history {
			if m, ok := f.message().(*message.DHCP); ok && m.Type == message.Release {
				hops = append(hops, f.to.Addr())
			}
		}
		if len(hops) != 3 || hops[0] != o.s2.addrs[0] || hops[1] != o.r.addrs[0] || hops[2] != o.s1.addrs[0] {
			o.Fatalf("the Release went to %v", hops)
		}
	})
}

func TestServerDeathAndReturn(t *testing.T) {
	inEveryMode(t, func(o overlay) {
		o.a.use(o.s1, o.s2)
		o.s1.dead = true
		o.wantOutage(o.a, o.b, 10*time.Second, 3*time.Second)
		o.a.wantStates("server", "down", "active")
		o.r.wantStates("server", "down", "up")
		o.s1.dead = false
		o.wantOutage(o.a, o.b, 25*time.Second, 0)
		o.a.wantStates("server", "active")
		o.s2.wantStates("client", "bound")
	})
}

func TestSeveralServers(t *testing.T) {
	o := newOverlay(t, RedirectOff)
	cfg := o.enrol(3)
	cfg.MaxServers = 2
	c := o.addClient(cfg, "198.51.100.3", o.s1, o.s2)
	o.run(time.Second)
	c.wantStates("server", "active", "standby")
	o.wantPath(o.b, o.s2, c)
	o.wantPath(c, o.s1, o.a)
}

func TestServerRestart(t *testing.T) {
	inEveryMode(t, func(o overlay) {
		o.s1.dead, o.s1.announced = true, nil
		o.s1 = o.addServer(0, false)
		o.wantOutage(o.a, o.b, 10*time.Second, 3*time.Second)
		o.s1.wantStates("client", "bound")
		o.wantShortestPath()
	})
}

func TestRelayDeath(t *testing.T) {
	s := newSim(t, RedirectOff)
	other := s.addRelay(2)
	o := s.populate(addrB)
	other.dead = true
	o.wantOutage(o.a, o.b, 10*time.Second, 3*time.Second)
	o.s1.wantStates("relay", "up", "down")
	other.dead = false
	o.wantOutage(o.a, o.b, 2*time.Second, 0)
	o.s1.wantStates("relay", "up", "up")
}

func TestServerThatLosesItsRelaysIsLeft(t *testing.T) {
	o := newOverlay(t, RedirectOff)
	o.a.use(o.s1, o.s2)
	o.blocked = func(from, to netip.Addr) bool {
		return from == o.s1.addrs[0] && to == o.r.addrs[0] || from == o.r.addrs[0] && to == o.s1.addrs[0]
	}
	o.wantOutage(o.a, o.b, 10*time.Second, 4*time.Second)
	o.a.wantStates("server", "isolated", "active")
	o.blocked = func(_, _ netip.Addr) bool { return false }
	o.wantOutage(o.a, o.b, 30*time.Second, 0)
	o.a.wantStates("server", "active")
}
