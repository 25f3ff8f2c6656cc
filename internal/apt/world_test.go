package apt

import (
	"crypto/ed25519"
	"errors"
	"net/netip"
	"testing"
	"time"

	"cairn/internal/header"
)

var (
	addr, prefix = netip.MustParseAddr, netip.MustParsePrefix

	itr, mapperAddr, anycast = addr("192.0.2.1"), addr("192.0.2.2"), addr("192.0.2.3")
	etr1, etr2, etr3         = addr("198.51.100.1"), addr("198.51.100.130"), addr("2001:db8:e::3")
	netB, hostA, hostB       = prefix("198.18.0.0/16"), addr("198.19.0.1"), addr("198.18.0.1")

	keyB     = ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	otherKey = ed25519.NewKeyFromSeed([]byte("0123456789abcdef0123456789abcdef"))
)

var errFull = errors.New("the table is full")

const ttl, retry = time.Minute, 10 * time.Second

type letter struct {
	from, to netip.Addr
	icmp     []byte
}

// fakeWorld is one machine's.
type fakeWorld struct {
	*network
	installed map[netip.Prefix][]netip.Addr
	full      bool
}

func (w *fakeWorld) Install(p netip.Prefix, etrs []netip.Addr) error {
	if w.full {
		return errFull
	}
	w.installed[p] = etrs
	return nil
}
func (w *fakeWorld) Uninstall(p netip.Prefix)             { delete(w.installed, p) }
func (w *fakeWorld) Originate(ip []byte)                  { w.errors = append(w.errors, ip) }
func (w *fakeWorld) Note(Event, netip.Prefix, netip.Addr) {}

func (w *fakeWorld) Failed(err error) {
	if !w.full {
		w.t.Error(err)
	}
}

func (w *fakeWorld) Distance(to netip.Addr) (int, bool) { return w.distance[to], w.distance[to] >= 0 }

func (w *fakeWorld) Send(from, to netip.Addr, icmp []byte) {
	w.mail = append(w.mail, letter{from, to, icmp})
}

// network is the draft's figure 1 on a fake clock, as far as M1 sees it.
type network struct {
	t        *testing.T
	now      time.Time
	distance map[netip.Addr]int // negative for no route
	mail     []letter
	errors   []header.IP

	itr, etr       *Router
	mapper         *Mapper
	atITR, atTable *fakeWorld
}

func newNetwork(t *testing.T) *network {
	n := &network{t: t, now: time.Unix(1e9, 0), distance: map[netip.Addr]int{}}
	world := func() *fakeWorld { return &fakeWorld{network: n, installed: map[netip.Prefix][]netip.Addr{}} }
	n.atITR, n.atTable = world(), world()
	n.itr = NewRouter(RouterConfig{Addresses: []netip.Addr{itr}, Anycast: []netip.Addr{anycast}, Mappers: []netip.Addr{mapperAddr}, CacheSize: 8}, n.atITR)
	n.etr = NewRouter(RouterConfig{Addresses: []netip.Addr{etr1}, CacheSize: 8, Users: []UserNetwork{{netB, keyB}}}, world())
	n.mapper = NewMapper(MapperConfig{Addresses: []netip.Addr{mapperAddr}, Routers: []netip.Prefix{prefix("192.0.2.0/24")}, TTL: ttl, Retry: retry}, n.atTable)
	n.set(netB, ETR{etr2, 20}, ETR{etr1, 10})
	return n
}

func (n *network) set(p netip.Prefix, etrs ...ETR) {
	n.mapper.Set(Mapping{Prefix: p, Key: [32]byte(keyB[ed25519.SeedSize:]), ETRs: etrs})
	n.wait(0)
}

func (n *network) configure(change func(*MapperConfig)) {
	c := n.mapper.config
	change(&c)
	n.mapper.Reconfigure(c)
	n.wait(0)
}

// wait lets time pass, and then delivers all mail.
func (n *network) wait(d time.Duration) {
	n.now = n.now.Add(d)
	machines := map[netip.Addr]Machine{itr: n.itr, mapperAddr: n.mapper}
	for {
		n.itr.Advance(n.now)
		if n.mapper.Advance(n.now); len(n.mail) == 0 {
			return
		}
		l := n.mail[0]
		if n.mail = n.mail[1:]; machines[l.to] != nil {
			machines[l.to].Receive(n.now, l.from, Inside, l.icmp)
		}
	}
}

// resolve is a packet from A: it returns the ITR's ETR, after a miss if need be.
func (n *network) resolve(dst netip.Addr) netip.Addr {
	n.wait(0)
	if _, _, hit := n.itr.Lookup(dst); !hit {
		n.mapper.Notice(n.now, itr, dst)
		n.wait(0)
	}
	_, etr, _ := n.itr.Lookup(dst)
	return etr
}

func (n *network) expect(dst, want netip.Addr) {
	n.t.Helper()
	if got := n.resolve(dst); got != want {
		n.t.Fatalf("%s goes to %s, want %s", dst, got, want)
	}
}

func (n *network) expectRefusal(m Machine, from netip.Addr, by Side, icmp []byte, want Refusal) {
	n.t.Helper()
	counters := m.Counters()
	counters.Refused[want]++
	if m.Receive(n.now, from, by, icmp); m.Counters() != counters || len(n.mail) > 0 {
		n.t.Errorf("want only %s; got %+v and %d messages", want, m.Counters(), len(n.mail))
	}
}

// quoting returns an ICMP error about a tunnel packet with 1400 bytes from A inside.
func quoting(typ, code uint8, info uint32, from, to, dst netip.Addr) []byte {
	inner := make(header.IP, 1400)
	inner.Put(header.Fields{Src: hostA, Dst: dst, Proto: header.ProtoUDP, TTL: 63})
	outer := append(make(header.IP, header.Size(to)), inner...)
	outer.Put(header.Fields{Src: from, Dst: to, Proto: header.ProtoIPv4, TTL: 63})
	icmp := make(header.ICMP, header.ICMPSize)
	icmp.Put(typ, code, info)
	return append(icmp, outer[:100]...)
}

func unreachable(from, to, dst netip.Addr) []byte {
	return quoting(header.ICMPUnreachable, 1, 0, from, to, dst)
}
