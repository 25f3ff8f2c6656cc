package aero

import (
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"cairn/internal/rib"
)

var serverAddrs = [][]string{{"192.0.2.11", "2001:db8:f::11"}, {"192.0.2.12", "2001:db8:f::12"}}

func (s *sim) addRelay(id uint32) *host {
	h := s.newHost(fmt.Sprint("192.0.2.", id))
	h.rib.SetOverlay(rib.Overlay{Locators: h.addrs, UDP: s.tunnel.UDP, Peers: []netip.Addr{addr(serverAddrs[0][0]), addr(serverAddrs[1][0])}})
	h.Machine = NewRelay(s.now, RelayConfig{s.tunnel, id, h.addrs}, h.rib, h)
	s.relays = append(s.relays, h)
	return h
}

func (s *sim) addServer(i int, gateway bool) *host {
	h := s.newHost(serverAddrs[i]...)
	cfg := ServerConfig{Tunnel: s.tunnel, ID: uint32(11 + i), Locators: h.addrs, VPs: vps, Redirect: s.redirect, Gateway: gateway}
	h.server = NewServer(s.now, cfg, h.rib, h)
	h.Machine = h.server
	var relays []netip.Addr
	for _, r := range s.relays {
		relays = append(relays, r.addrs[0])
	}
	h.server.SetRelays(s.now, relays)
	return h
}

func prefixesFor(n int) Prefixes {
	return Prefixes{prefix(fmt.Sprintf("203.0.113.%d/28", 16*n)), prefix(fmt.Sprintf("2001:db8:100:%d00::/56", n))}
}

// enrol returns the configuration of the nth Client.
func (s *sim) enrol(n int) ClientConfig {
	id := fmt.Sprint("client", n)
	s.enrolled[id] = Enrolment{[]byte("secret of " + id), prefixesFor(n)}
	return ClientConfig{Tunnel: s.tunnel, ID: id, Secret: s.enrolled[id].Secret, Redirect: s.redirect}
}

func (s *sim) addClient(cfg ClientConfig, at string, servers ...*host) *host {
	h := s.newHost(at)
	cfg.Sent = func() uint64 { return h.sent }
	h.client = NewClient(s.now, cfg, h.rib, h)
	h.Machine = h.client
	h.attach(at)
	h.use(servers...)
	return h
}

// attach gives a Client one link for each address, best first. "" is a link that is down.
func (h *host) attach(addrs ...string) {
	var links []Link
	h.addrs = nil
	for i, text := range addrs {
		if text == "" {
			continue
		}
		a, link := addr(text), Link{ID: uint8(i), Index: i + 1, Preference: uint8(200 - i)}
		if at := (Attachment{Addr: a, Gateway: gatewayFor(a)}); a.Is4() {
			link.IPv4 = at
		} else {
			link.IPv6 = at
		}
		links, h.addrs = append(links, link), append(h.addrs, a)
	}
	h.client.SetLinks(h.now(), links)
}

func (h *host) use(servers ...*host) {
	var list []netip.Addr
	for _, s := range servers {
		list = append(list, s.addrs[slices.IndexFunc(s.addrs, func(a netip.Addr) bool { return a.Is4() == h.addrs[0].Is4() })])
	}
	h.client.SetServers(h.now(), list)
}

// overlay is the drafts' reference topology, with every Client joined:
//
//	a ── s1 ── r ── s2 ── b
type overlay struct {
	*sim
	r, s1, s2, a, b *host
}

const addrA, addrB = "198.51.100.1", "198.51.100.2"

func newOverlay(t testing.TB, redirect Redirect) overlay {
	return newSim(t, redirect).populate(addrB)
}

func (s *sim) populate(b string) overlay {
	o := overlay{sim: s, r: s.addRelay(1)}
	o.s1, o.s2 = s.addServer(0, false), s.addServer(1, false)
	o.a, o.b = s.addClient(s.enrol(1), addrA, o.s1), s.addClient(s.enrol(2), b, o.s2)
	s.run(time.Second)
	return o
}

func (s *sim) between(from, to *host) []*host {
	return s.path(from, from.own.IPv6.Addr().Next(), to.own.IPv6.Addr().Next())
}

// wantPath sends one packet, which must go by these hosts to the last of them.
func (s *sim) wantPath(from *host, want ...*host) {
	s.Helper()
	if got := s.between(from, want[len(want)-1]); !slices.Equal(got, want) {
		s.Fatalf("a packet went by %v, want %v", got, want)
	}
}

func (h *host) String() string { return fmt.Sprint(h.addrs) }

const gap = 50 * time.Millisecond

// talk sends packets both ways for a while, and returns for how long some were lost.
func (s *sim) talk(a, b *host, d time.Duration) (outage time.Duration) {
	for range d / gap {
		if there, back := s.between(a, b), s.between(b, a); there == nil || back == nil {
			outage += gap
		}
		s.run(gap)
	}
	return outage
}

func (s *sim) wantOutage(a, b *host, d, most time.Duration) {
	s.Helper()
	if outage := s.talk(a, b, d); outage > most {
		s.Fatalf("packets were lost for %v, want at most %v", outage, most)
	}
}

// wantRefused checks every count of refusals: one for each time that a reason is listed.
func (h *host) wantRefused(reasons ...Refusal) {
	h.sim.Helper()
	var got []Refusal
	for why, n := range h.Counters().Refused {
		got = append(got, slices.Repeat([]Refusal{Refusal(why)}, int(n))...)
	}
	if slices.Sort(reasons); !slices.Equal(got, reasons) {
		h.sim.Fatalf("%v refused %v, want %v", h, got, reasons)
	}
}

func (h *host) states(kind string) (states []string) {
	for _, n := range h.Status(h.now()).Neighbors {
		if n.Kind == kind {
			states = append(states, n.State)
		}
	}
	return states
}

func (h *host) wantStates(kind string, want ...string) {
	h.sim.Helper()
	if got := h.states(kind); !slices.Equal(got, want) {
		h.sim.Fatalf("%v has neighbours of kind %s in states %q, want %q", h, kind, got, want)
	}
}
