package main

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"time"

	"cairn/internal/aero"
	"cairn/internal/aero/message"
	"cairn/internal/fib"
	"cairn/internal/netaddr"
	"cairn/internal/rib"
)

const (
	serverID = 2
	relayID  = 1
	lease    = 5 * time.Minute
)

// locator returns the underlay address of a Client.
func (f family) locator(client int) netip.Addr { return f.behind(serverOf(client), client) }

// behind returns one of 131,072 hosts in a next hop's /15 or /48.
func (f family) behind(hop, host int) netip.Addr {
	if f == ipv4 {
		return netip.AddrFrom4([4]byte{100, byte(hop<<1 | host>>16), byte(host >> 8), byte(host)})
	}
	return netip.AddrFrom16([16]byte{0x20, 1, 0xd, 0xb8, 0x80, byte(hop), 13: byte(host >> 16), byte(host >> 8), byte(host)})
}

// population is a real Server, and the rest of its world: the directory, a Relay
// and Clients that each have a prefix of both families and speak signed DHCPv6.
type population struct {
	tables    *tables
	server    *aero.Server
	underlay  family
	clients   int
	now       time.Time
	counter   uint64
	sent      []aero.Datagram
	announced int
}

// addServer makes the router a Server with one Relay and no Client yet.
func (t *tables) addServer(f family, clients int) *population {
	t.setLinks(true, rib.NoPort)
	locators := []netip.Addr{f.router(0)}
	t.SetOverlay(rib.Overlay{Locators: locators, UDP: true, PathMTU: mtu})
	t.set(netaddr.Host(f.server(0)), viaHop[f][0])
	for hop := range nextHops {
		t.set(netip.PrefixFrom(f.behind(hop, 0), pick(f, 15, 48)), viaHop[f][hop])
	}
	p := &population{tables: t, underlay: f, clients: clients, now: time.Unix(1e9, 0)}
	p.server = aero.NewServer(p.now, aero.ServerConfig{
		Tunnel: aero.Tunnel{UDP: true, PathMTU: mtu}, ID: serverID, Locators: locators, Lease: lease,
		VPs: []netip.Prefix{netip.MustParsePrefix("10.0.0.0/8"), netip.MustParsePrefix("3fff::/20")},
	}, t.RIB, p)
	p.server.SetRelays(p.now, []netip.Addr{f.server(0)})
	p.wait(0)
	t.population = p
	return p
}

func (p *population) Send(d aero.Datagram)  { p.sent = append(p.sent, d) }
func (p *population) Failed(err error)      { p.tables.check(err) }
func (p *population) Announce(netip.Prefix) { p.announced++ }

func (p *population) Note(aero.Event, string, netip.AddrPort) {}

func (p *population) Originate([]byte) { p.Failed(errors.New("the Server sent an error")) }

func (p *population) Withdraw(prefix netip.Prefix) {
	p.Failed(fmt.Errorf("the Server withdrew %s", prefix))
}

// Lookup is a directory that takes no memory, like the real one on its disk.
func (p *population) Lookup(id string) (aero.Enrolment, bool) {
	n, err := strconv.Atoi(id[len("client-"):])
	return aero.Enrolment{Secret: secretOf(id), Prefixes: aero.Prefixes{IPv4: ipv4.ep(n), IPv6: ipv6.ep(n)}}, err == nil
}

func secretOf(id string) []byte {
	sum := sha256.Sum256([]byte(id))
	return sum[:]
}

func (p *population) punt(from netip.Addr, packet []byte) fib.Punt {
	return fib.Punt{Kind: fib.PuntControl, From: netip.AddrPortFrom(from, tunnelPort), To: p.underlay.router(0), Packet: packet}
}

// wait lets time pass, while the Relay answers the Server's probes.
func (p *population) wait(d time.Duration) {
	const step = 50 * time.Millisecond
	for end := p.now.Add(d); ; p.now = p.now.Add(step) {
		p.server.Advance(p.now)
		sent := p.sent
		p.sent = nil
		for _, d := range sent {
			m, _ := message.Decode(d.Packet)
			if ns, ok := m.(*message.NS); ok {
				na := message.NA{Src: message.NodeAddress(relayID), Dst: ns.Src, Target: ns.Target, Router: true, Solicited: true, Nonce: ns.Nonce}
				p.server.Handle(p.now, p.punt(d.To.Addr(), na.Encode()))
			}
		}
		if !p.now.Before(end) {
			p.tables.commit()
			return
		}
	}
}

// join has every Client join, and returns how many the Server took a second.
func (p *population) join() float64 { return p.exchange(message.Solicit) }

// renew is join for the renewals at half the lease.
func (p *population) renew() float64 {
	p.wait(lease / 2)
	return p.exchange(message.Renew)
}

// exchange times the Server's part alone, which includes publishing its tables
// after each burst.
func (p *population) exchange(typ message.DHCPType) float64 {
	var spent time.Duration
	var punts []fib.Punt
	p.counter++
	for first := 0; first < p.clients && p.tables.err == nil; first += burst {
		punts, p.sent = punts[:0], p.sent[:0]
		for n := first; n < min(first+burst, p.clients); n++ {
			punts = append(punts, p.request(typ, n))
		}
		start := time.Now()
		for _, punt := range punts {
			p.server.Handle(p.now, punt)
		}
		p.server.Advance(p.now)
		p.tables.commit()
		spent += time.Since(start)

		if len(p.sent) != len(punts) {
			p.Failed(fmt.Errorf("%d requests got %d replies: %v", len(punts), len(p.sent), p.server.Counters()))
		}
		for i, d := range p.sent {
			p.tables.check(p.checkReply(first+i, d))
		}
	}
	if p.sent = nil; p.announced != 2*p.clients {
		p.Failed(fmt.Errorf("%d Clients had %d prefixes announced", p.clients, p.announced))
	}
	return float64(p.clients) / spent.Seconds()
}

func (p *population) request(typ message.DHCPType, n int) fib.Punt {
	m := message.DHCP{
		Dst: message.AllDHCPServers, Type: typ, Transaction: uint32(n), ClientID: "client-" + strconv.Itoa(n),
		RapidCommit: typ == message.Solicit, Links: []message.Link{{ID: 1, Preference: 128}},
		For: p.underlay.router(0), Counter: uint64(p.now.UnixNano()) + p.counter,
	}
	if typ == message.Renew {
		m.Src, m.Dst, m.ServerID = message.Address(ipv6.ep(n)), message.NodeAddress(serverID), serverID
		m.Prefixes = []netip.Prefix{ipv6.ep(n), ipv4.ep(n)}
	}
	return p.punt(p.underlay.locator(n), m.Sign(secretOf(m.ClientID)))
}

func (p *population) checkReply(n int, d aero.Datagram) error {
	m, err := message.Decode(d.Packet)
	if err != nil {
		return fmt.Errorf("the reply to Client %d: %w", n, err)
	}
	r, ok := m.(*message.DHCP)
	if !ok || r.Type != message.Reply || r.Status != message.Success || r.Transaction != uint32(n) || r.Lifetime != lease ||
		!slices.Contains(r.Prefixes, ipv4.ep(n)) || !slices.Contains(r.Prefixes, ipv6.ep(n)) ||
		!r.Verify(secretOf(r.ClientID)) || d.To.Addr() != p.underlay.locator(n) {
		return fmt.Errorf("a wrong reply to Client %d went to %s: %+v", n, d.To, m)
	}
	return nil
}
