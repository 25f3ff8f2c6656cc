package aero

import (
	"net/netip"
	"testing"
	"time"

	"cairn/internal/aero/message"
)

var stranger = netip.MustParseAddrPort("198.51.100.66:8060")

func (s *sim) forge(from, to *host, m message.Message) {
	s.inject(flight{from: s.outside(from.addrs[0]), to: s.outside(to.addrs[0]), packet: m.Encode()})
}

// captured returns the first DHCPv6 message of a type that a host sent.
func (s *sim) captured(h *host, kind message.DHCPType) flight {
	for _, f := range s.history {
		if m, ok := f.message().(*message.DHCP); ok && m.Type == kind && f.from.Addr() == h.addrs[0] {
			return f
		}
	}
	s.Fatalf("%v sent no message of type %d", h, kind)
	return flight{}
}

func TestWrongSecretAndUnknownClient(t *testing.T) {
	o := newOverlay(t, RedirectOff)
	wrong, unknown := o.enrol(3), o.enrol(4)
	wrong.Secret, unknown.ID = []byte("a guess"), "nobody"
	o.addClient(wrong, "198.51.100.3", o.s1)
	o.addClient(unknown, "198.51.100.4", o.s1)
	o.run(100 * time.Millisecond)
	o.s1.wantRefused(BadSignature, UnknownClient)
	o.s1.wantStates("client", "bound")
}

func TestReplays(t *testing.T) {
	o := newOverlay(t, RedirectOff)
	solicit := o.captured(o.a, message.Solicit)
	solicit.from = stranger
	o.inject(solicit)
	o.s1.wantRefused(Replay)
	o.wantPath(o.b, o.s2, o.r, o.s1, o.a)

	o.inject(flight{from: stranger, to: atAEROPort(o.s2.addrs[0]), packet: solicit.packet})
	o.s2.wantRefused(WrongServer)

	o.inject(o.captured(o.s1, message.Reply))
	o.a.wantRefused(Replay)

	o.s1.dead = true
	restarted := o.addServer(0, false)
	o.inject(solicit)
	restarted.wantChallenges(1)
	restarted.wantStates("client")
}

func (h *host) wantChallenges(want uint64) {
	h.sim.Helper()
	if got := h.Counters().Events[Challenged]; got != want {
		h.sim.Fatalf("%v made %d challenges, want %d", h, got, want)
	}
}

func TestFastClockGivesNoReplayAfterARestart(t *testing.T) {
	o := newOverlay(t, RedirectOff)
	o.a.skew = time.Minute
	o.a.attach("198.51.100.9")
	rebind := o.captured(o.a, message.Rebind)
	o.run(time.Second)
	o.a.dead, o.s1.dead = true, true
	restarted := o.addServer(0, false)
	o.run(time.Minute)
	rebind.from = stranger
	o.inject(rebind)
	restarted.wantChallenges(1)
	restarted.wantStates("client")
}

func TestRevocationForgetsAClientButAllowsNoReplay(t *testing.T) {
	for _, skew := range []time.Duration{0, -time.Hour} { // the second has to answer a challenge
		o := newOverlay(t, RedirectOff)
		c := o.addClient(o.enrol(3), "198.51.100.3", o.s1)
		c.skew = skew
		c.attach("198.51.100.4")
		o.run(time.Second)
		c.dead = true
		if o.s1.server.Revoke(o.now, "client3"); len(o.s1.server.clients) != 1 {
			t.Errorf("the Server remembers %d Clients", len(o.s1.server.clients))
		}
		for _, f := range o.history {
			if f.from.Addr() == c.addrs[0] {
				o.inject(f)
			}
		}
		o.s1.wantStates("client", "bound")
	}
}

func TestWrongClocks(t *testing.T) {
	for _, skew := range []time.Duration{-time.Hour, time.Hour} {
		o := newOverlay(t, RedirectOff)
		c := o.addClient(o.enrol(3), "198.51.100.3", o.s1)
		c.skew = skew
		c.attach("198.51.100.4")
		o.run(100 * time.Millisecond)
		c.wantStates("server", "active")
		o.s1.wantChallenges(1)
		o.s1.wantRefused()
	}
}

func TestClientRestartsWithItsClockSetBack(t *testing.T) {
	o := newOverlay(t, RedirectOff)
	o.run(4 * time.Minute)
	o.a.dead = true
	h, cfg := o.newHost(addrA), o.enrol(1)
	h.skew, cfg.Counter = -time.Hour, o.a.saved[len(o.a.saved)-1]
	h.client = NewClient(h.now(), cfg, h.rib, h)
	h.Machine = h.client
	h.attach(addrA)
	h.use(o.s1)
	o.run(100 * time.Millisecond)
	h.wantStates("server", "active")
	o.s1.wantRefused()
}

func TestRevokedClient(t *testing.T) {
	inEveryMode(t, func(o overlay) {
		delete(o.enrolled, "client1")
		o.s1.server.Revoke(o.now, "client1")
		o.talk(o.a, o.b, 4*time.Second)
		if o.between(o.a, o.b) != nil || len(o.s1.announced) != 0 || o.s1.Counters().Refused[UnknownClient] == 0 {
			o.Fatalf("the Client is still served: %+v", o.s1.Counters())
		}
	})
}

// The revoked Client probes and answers probes as if nothing had happened.
func TestRevokedClientCannotKeepItsPaths(t *testing.T) {
	for _, mode := range []Redirect{RedirectClient, RedirectServer} {
		o := newOverlay(t, mode)
		o.talk(o.a, o.b, time.Second)
		delete(o.enrolled, "client1")
		o.s1.server.Revoke(o.now, "client1")
		for _, u := range o.a.client.active.uplinks {
			o.a.client.timers.Stop(&u.timer)
		}
		for elapsed := time.Duration(0); elapsed < vouchTime; elapsed += time.Second {
			if there := o.between(o.a, o.b); elapsed == revouchAfter && there == nil {
				t.Fatal("the Client has given up by itself")
			}
			o.between(o.b, o.a)
			for _, other := range o.a.client.correspondents.All() {
				other.direct.redirected, other.vouched = o.now, o.now
			}
			o.run(time.Second)
		}
		if there, back := o.between(o.a, o.b), o.between(o.b, o.a); there != nil || back != nil {
			t.Errorf("packets still go by %v and %v", there, back)
		}
	}
}

func TestForgedRedirects(t *testing.T) {
	o := newOverlay(t, RedirectClient)
	claim := func(p netip.Prefix, to *host, predirect bool) *message.Redirect {
		return &message.Redirect{
			Src: message.Address(p), Dst: to.own.address(), Predirect: predirect, Target: message.Address(p), PrefixLength: p.Bits(),
			Destination: p.Addr(), Links: []message.Link{{Preference: 1, Addr: stranger}}, Nonce: message.NewNonce(),
		}
	}
	o.forge(o.b, o.a, claim(o.b.own.IPv6, o.a, true))   // not from a Server
	o.forge(o.s1, o.a, claim(o.b.own.IPv6, o.a, false)) // not asked for
	o.forge(o.s1, o.a, claim(prefix("2001:db8:900::/48"), o.a, true))
	o.a.wantRefused(BadRedirect, BadRedirect, BadRedirect)
	o.a.wantStates("correspondent")

	theirs, wider, noLink := claim(prefixesFor(3).IPv6, o.b, true), claim(o.a.own.IPv4, o.b, true), claim(o.a.own.IPv6, o.b, true)
	o.forge(o.a, o.s1, theirs)
	theirs.Src, noLink.Links[0].ID = o.a.own.address(), 7
	wider.PrefixLength++
	for _, m := range []*message.Redirect{theirs, wider, noLink} {
		o.forge(o.a, o.s1, m)
	}
	o.s1.wantRefused(BadRedirect, BadRedirect, BadRedirect, BadRedirect)

	o.forge(o.a, o.s1, claim(o.a.own.IPv6, o.b, true))
	o.run(100 * time.Millisecond)
	if got := o.b.Status(o.now).Neighbors[1].Links[0].Locator; got != atAEROPort(addr(addrA)) {
		t.Errorf("a Client got itself accepted at %v", got)
	}
}

func TestStrangersAndNonsense(t *testing.T) {
	o := newOverlay(t, RedirectClient)
	for _, h := range []*host{o.r, o.s1, o.a} {
		ns := message.NS{Src: o.b.own.address(), Dst: o.a.own.address(), Target: o.a.own.address()}
		f := flight{from: stranger, to: atAEROPort(h.addrs[0]), packet: ns.Encode()}
		o.inject(f)
		f.packet[len(f.packet)-1]++
		o.inject(f)
		h.wantRefused(UnknownSender, Malformed)
	}
	nobody := message.Address(prefixesFor(9).IPv6)
	o.forge(o.b, o.s2, &message.NS{Src: o.b.own.address(), Dst: nobody, Target: nobody})
	o.run(100 * time.Millisecond)
	o.r.wantRefused(UnknownSender, Malformed, NoRoute)
}

func TestEndpointInUse(t *testing.T) {
	o := newOverlay(t, RedirectOff)
	o.a.dead = true
	c := o.addClient(o.enrol(3), addrA, o.s1)
	o.run(100 * time.Millisecond)
	o.s1.wantRefused(Conflict)
	o.run(staleSeconds*time.Second + 5*time.Second)
	o.wantPath(o.b, o.s2, o.r, o.s1, c)
}

func TestServerIsFull(t *testing.T) {
	o := newOverlay(t, RedirectOff)
	cfg := o.s1.server.cfg
	cfg.MaxClients = 1
	o.s1.server.Reconfigure(o.now, cfg)
	c := o.addClient(o.enrol(3), "198.51.100.3", o.s1, o.s2)
	o.run(100 * time.Millisecond)
	o.s1.wantRefused(Full)
	o.run(3 * time.Second)
	c.wantStates("server", "down", "active")
}

func TestNewSecretStartsANewCounter(t *testing.T) {
	o := newOverlay(t, RedirectOff)
	o.a.skew = 365 * 24 * time.Hour
	o.run(time.Second)
	o.a.dead = true
	cfg := o.enrol(1)
	cfg.Secret = []byte("another secret")
	o.enrolled[cfg.ID] = Enrolment{cfg.Secret, prefixesFor(1)}
	o.s1.server.Revoke(o.now, cfg.ID)
	c := o.addClient(cfg, addrA, o.s1)
	o.run(100 * time.Millisecond)
	c.wantStates("server", "active")
}
