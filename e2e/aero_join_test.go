package e2e

import (
	"net"
	"net/netip"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/gopacket/gopacket/layers"
	"golang.org/x/net/dns/dnsmessage"

	"cairn/internal/lab"
	"cairn/internal/lab/overlay"
)

// serveName makes the outside host a name server that knows one name.
func (w *world) serveName(name string, addr netip.Addr) {
	conn, err := w.Outside.ListenUDP(net.JoinHostPort(w.OutsideAddrs[w.Underlay], "53"))
	must(w.t, err)
	var server sync.WaitGroup
	w.t.Cleanup(func() { conn.Close(); server.Wait() })
	record := dnsmessage.Resource{Header: dnsmessage.ResourceHeader{Name: dnsmessage.MustNewName(name), Class: dnsmessage.ClassINET, TTL: 60}}
	record.Header.Type, record.Body = dnsmessage.TypeAAAA, &dnsmessage.AAAAResource{AAAA: addr.As16()}
	if addr.Is4() {
		record.Header.Type, record.Body = dnsmessage.TypeA, &dnsmessage.AResource{A: addr.As4()}
	}
	server.Go(func() {
		for buf := make([]byte, 1500); ; {
			n, from, err := conn.ReadFromUDPAddrPort(buf)
			var m dnsmessage.Message
			if err != nil || m.Unpack(buf[:n]) != nil {
				return
			}
			m.Response, m.RecursionAvailable = true, true
			if q := m.Questions[0]; q.Name.String() != name {
				m.RCode = dnsmessage.RCodeNameError
			} else if q.Type == record.Header.Type {
				m.Answers = []dnsmessage.Resource{record}
			}
			if answer, err := m.Pack(); err == nil {
				_, _ = conn.WriteToUDPAddrPort(answer, from) // the resolver asks again
			}
		}
	})
}

// Four Clients of s2, whose directory is a copy of s1's.
func TestAEROWaysToJoin(t *testing.T) {
	eachUnderlay(t, func(t *testing.T, w *world) {
		in := w.Instance()
		in.Relay("relay")
		s1, s2 := in.Server("s1"), in.Server("s2")
		named, found := in.Client("named", overlay.Options{}), in.Client("found", overlay.Options{})
		manual, host := in.Client("manual", overlay.Options{ByHand: true}, s2), in.Client("host", overlay.Options{HostMode: true}, s2)
		named.Servers = []string{"linkupnetworks.isp.example"}
		w.serveName("linkupnetworks.isp.example.", netip.MustParseAddr(s2.Locator))
		must(w.t, named.Host.SetResolver(w.OutsideAddrs[w.Underlay], "elsewhere.example"))
		must(w.t, found.Host.SetResolver(w.OutsideAddrs[w.Underlay], "isp.example"))
		w.start()

		for _, c := range in.Clients {
			w.expectPath(w.user(c), w.outside, c.Name+" s2 relay outside")
			w.expectPath(w.outside, w.user(c), "outside relay s2 "+c.Name)
			mustMention(t, "show clients", w.ask(s2, "show", "clients"), c.Prefixes[lab.IPv4], c.Prefixes[lab.IPv6], c.Public)
		}
		equal(t, "Solicits from the hand-configured Client", len(w.said(manual.Node, "Solicit")), 0)
		equal(t, "s2's directory", w.ask(s2, "client", "export"), w.ask(s1, "client", "export"))
		for _, shown := range []string{w.ask(s2, "client", "list"), w.ask(s2, "show", "clients", "--json"), s2.Cairn.Log(), host.Cairn.Log()} {
			equal(t, "the secret shows", strings.Contains(shown, host.Secret), false)
		}

		// A host's programs choose no address, and use a direct path like a router's network.
		for _, addr := range named.Addrs {
			w.user(host).Expect(lab.Ping{To: addr, Size: 1500, DF: true}, lab.Echoed, addr)
		}
		w.settlePath(w.user(host), w.user(named), "host named")
		for _, f := range innerFamilies {
			w.user(host).Transfer(w.user(named).Host, named.Addrs[f], 128<<10)
			w.outside.Transfer(w.user(host).Host, host.Addrs[f], 128<<10)
		}
	})
}

// a ══ s1 ══ relay ── outside
func TestAEROLeaseIsRenewedAndExpires(t *testing.T) {
	eachUnderlay(t, func(_ *testing.T, w *world) {
		in := w.Instance()
		relay, s1 := in.Relay("relay"), in.Server("s1")
		s1.Settings = `lease = "5s"`
		a := in.Client("a", overlay.Options{}, s1)
		w.start()

		w.await("a Renew to be answered, and the next to be sent", func() bool {
			transactions := map[string]bool{}
			for _, p := range w.said(a.Node, "Renew") {
				transactions[string(tunnelled(p).Layer(layers.LayerTypeDHCPv6).(*layers.DHCPv6).TransactionID)] = true
			}
			return len(transactions) >= 2
		})
		w.recoverPath(w.outside, w.user(a), "outside relay s1 a")

		must(w.t, a.Cairn.Pause())
		w.awaitWithdrawn(relay, a)
		expectUnreachable(w.t, w.outside.Host, a.Addrs[w.Underlay], relay.Addr)
		must(w.t, a.Cairn.Signal(syscall.SIGCONT))
		w.recoverPath(w.outside, w.user(a), "outside relay s1 a")
	})
}

// flappy and steady ══ s1 ══ relay
func TestAEROFlappingClientIsDamped(t *testing.T) {
	eachUnderlay(t, func(t *testing.T, w *world) {
		const most = 20
		in := w.Instance()
		relay, s1 := in.Relay("relay"), in.Server("s1")
		flappy, steady := in.Client("flappy", overlay.Options{}, s1), in.Client("steady", overlay.Options{}, s1)
		w.start()
		stop := w.pingWithoutLoss(w.outside, w.user(steady))

		for flaps, damped := 0, false; !damped; flaps++ {
			if flaps == most {
				t.Fatalf("not damped after %d flaps", flaps)
			}
			must(w.t, flappy.Cairn.Stop()) // which releases the lease
			w.awaitWithdrawn(relay, flappy)
			must(w.t, flappy.Start())
			w.poll("flappy to be announced or damped", func() bool {
				damped = strings.Contains(w.ask(s1, "show", "clients"), "damped")
				return damped || w.decision(relay, flappy.Addrs[lab.IPv4]).Action == "tunnel"
			})
			equal(t, "damped at the first flap", damped && flaps == 0, false)
		}
		stop()
		equal(t, "the Relay's action for the damped Client", w.decision(relay, flappy.Addrs[lab.IPv4]).Action, "unreachable")
		w.first(w.said, flappy.Node, "Release")
	})
}
