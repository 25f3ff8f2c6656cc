package aero

import (
	"net/netip"
	"testing"
	"time"
)

func TestRedirectOpensOneDirection(t *testing.T) {
	for _, udp := range []bool{true, false} {
		s := newSim(t, RedirectClient)
		s.tunnel.UDP = udp
		o := s.populate(addrB)
		o.wantPath(o.a, o.s1, o.r, o.s2, o.b)
		o.run(200 * time.Millisecond)
		o.wantPath(o.a, o.b)
		o.b.wantStates("correspondent", "accepting")
		o.wantPath(o.b, o.s2, o.r, o.s1, o.a)
		o.wantOutage(o.a, o.b, vouchTime+time.Minute, 0)
		o.wantPath(o.b, o.a)
		if opened := o.a.Counters().Events[PathOpened]; opened != 1 {
			t.Errorf("the path opened %d times", opened)
		}
		o.run(forwardTime + 3*time.Second)
		o.a.wantStates("correspondent", "accepting")
		o.run(acceptTime - forwardTime)
		o.a.wantStates("correspondent")
		for _, h := range o.hosts {
			h.wantRefused()
		}
	}
}

func TestBothFamiliesShareATunnel(t *testing.T) {
	o := newOverlay(t, RedirectClient)
	for range 2 {
		o.between(o.a, o.b)
		o.path(o.a, addr("203.0.113.17"), addr("203.0.113.33"))
		o.run(time.Second)
	}
	o.wantPath(o.a, o.b)
	if got := o.path(o.a, addr("203.0.113.17"), addr("203.0.113.33")); len(got) != 1 {
		t.Errorf("IPv4 went by %v", got)
	}
}

func betweenClients(from, to netip.Addr) bool {
	clients := prefix("198.51.100.0/24")
	return clients.Contains(from) && clients.Contains(to)
}

func TestPathThatCannotWorkLosesNothing(t *testing.T) {
	o := newOverlay(t, RedirectClient)
	o.blocked = betweenClients
	o.wantOutage(o.a, o.b, 10*time.Second, 0)
	o.a.wantStates("correspondent", "failed")
	o.blocked = func(_, _ netip.Addr) bool { return false }
	o.wantOutage(o.a, o.b, longHold, 0)
	o.wantPath(o.a, o.b)
}

func TestBrokenPathFallsBack(t *testing.T) {
	o := newOverlay(t, RedirectClient)
	o.wantOutage(o.a, o.b, 2*time.Second, 0)
	o.blocked = betweenClients
	o.wantOutage(o.a, o.b, time.Minute, 3*time.Second)
	o.wantPath(o.a, o.s1, o.r, o.s2, o.b)
}

func TestDifferentFamiliesStayWithTheServers(t *testing.T) {
	o := newSim(t, RedirectClient).populate("2001:db8:c::2")
	o.wantOutage(o.a, o.b, 10*time.Second, 0)
	o.wantPath(o.a, o.s1, o.r, o.s2, o.b)
	if n := o.b.Counters().Refused[Declined]; n == 0 || n > 5 {
		t.Errorf("%d Predirects were declined, want a few", n)
	}
}

func TestServerRedirect(t *testing.T) {
	o := newOverlay(t, RedirectServer)
	o.wantOutage(o.a, o.b, time.Minute, 0)
	o.wantPath(o.a, o.s2, o.b)
	o.wantPath(o.b, o.s1, o.a)
	o.s2.wantStates("foreign", "accepting")

	o.a.attach("198.51.100.9")
	o.wantOutage(o.a, o.b, 2*time.Second, gap)
	o.wantPath(o.a, o.s2, o.b)

	o.b.use(o.s1)
	o.wantOutage(o.a, o.b, time.Minute, 0)
	o.wantPath(o.a, o.s1, o.b)
	o.s2.wantStates("foreign")
	for _, f := range o.history {
		if betweenClients(f.from.Addr(), f.to.Addr()) {
			t.Fatalf("%v tunnelled to %v", f.from, f.to)
		}
	}
}

func TestIdleForeignClientIsToldOfADeparture(t *testing.T) {
	o := newOverlay(t, RedirectServer)
	o.talk(o.a, o.b, time.Second)
	o.run(5 * time.Second)
	o.b.use(o.s1)
	o.run(10 * time.Second)
	o.wantPath(o.a, o.s1, o.b)
}

func TestRedirectOff(t *testing.T) {
	s := newSim(t, RedirectOff)
	o := s.populate(addrB)
	cfg := s.enrol(3)
	cfg.Redirect = RedirectClient
	eager := s.addClient(cfg, "198.51.100.3", o.s1)
	o.run(time.Second)
	o.wantPath(o.a, o.s1, o.r, o.s2, o.b)
	o.wantPath(eager, o.s1, o.r, o.s2, o.b)
	o.run(time.Second)
	o.s1.wantRefused(Declined)
	o.b.wantStates("correspondent")
}
