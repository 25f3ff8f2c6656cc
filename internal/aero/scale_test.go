package aero

import (
	"net/netip"
	"runtime"
	"strconv"
	"testing"
	"time"

	"cairn/internal/aero/message"
	"cairn/internal/fib"
)

// crowd is a Server whose directory holds every number, and whose messages go nowhere.
type crowd struct{ *host }

var crowdSecret = []byte("the same for all")

func (crowd) Send(Datagram)         {}
func (crowd) Announce(netip.Prefix) {}
func (crowd) Withdraw(netip.Prefix) {}

func (crowd) Lookup(id string) (Enrolment, bool) {
	n, _ := strconv.Atoi(id)
	v6 := netip.AddrFrom16([16]byte{0x20, 1, 0xd, 0xb8, 1, byte(n >> 16), byte(n >> 8), byte(n)})
	return Enrolment{crowdSecret, Prefixes{netip.PrefixFrom(netip.AddrFrom4([4]byte{10, byte(n >> 16), byte(n >> 8), byte(n)}), 32), netip.PrefixFrom(v6, 64)}}, true
}

func newCrowd(t testing.TB) crowd {
	c := crowd{newSim(t, RedirectOff).newHost("192.0.2.11")}
	c.Machine = NewServer(c.now(), ServerConfig{Tunnel: c.sim.tunnel, ID: 1, Locators: c.addrs, VPs: vps}, c.rib, c)
	return c
}

func (c crowd) ask(kind message.DHCPType, n int) {
	c.sim.now = c.sim.now.Add(time.Microsecond)
	m := message.DHCP{
		Dst: message.AllDHCPServers, Type: kind, ClientID: strconv.Itoa(n),
		Links: []message.Link{{Preference: 1}}, For: c.addrs[0], Counter: clock(c.now()),
	}
	from := atAEROPort(netip.AddrFrom4([4]byte{198, 18 + byte((n+2)>>16), byte((n + 2) >> 8), byte(n + 2)}))
	if c.Handle(c.now(), fib.Punt{Kind: fib.PuntControl, From: from, To: c.addrs[0], Packet: m.Sign(crowdSecret)}); n%256 == 0 {
		c.must(c.rib.Commit())
	}
}

func (c crowd) bytes() float64 {
	var m runtime.MemStats
	c.must(c.rib.Commit())
	runtime.GC()
	runtime.ReadMemStats(&m)
	return float64(m.HeapAlloc) + float64(c.rib.Count().Bytes)
}

func TestMemoryForEachClient(t *testing.T) {
	const clients = 25_000
	c := newCrowd(t)
	before := c.bytes()
	for n := range clients {
		c.ask(message.Solicit, n)
	}
	if each := (c.bytes() - before) / clients; each > 2000 || c.Counters().Clients != clients {
		t.Errorf("%d Clients take %.0f bytes each", c.Counters().Clients, each)
	}
	for later := c.now().Add(defaultLease); !c.Advance(later).IsZero(); {
		c.must(c.rib.Commit())
	}
	if c.must(c.rib.Commit()); c.Counters().Clients != 0 || len(c.rib.Peers()) != 0 {
		t.Errorf("%d Clients and %d peers outlast their leases", c.Counters().Clients, len(c.rib.Peers()))
	}
}

// BenchmarkRenew includes the Client's signing.
func BenchmarkRenew(b *testing.B) {
	const clients = 100_000
	c := newCrowd(b)
	before, start := c.bytes(), time.Now()
	for n := range clients {
		c.ask(message.Solicit, n)
	}
	joining, each := time.Since(start), (c.bytes()-before)/clients
	for n := 0; b.Loop(); n++ {
		c.ask(message.Renew, n%clients)
	}
	c.wantRefused()
	b.ReportMetric(each, "B/client")
	b.ReportMetric(float64(joining.Nanoseconds())/clients, "ns/join")
}
