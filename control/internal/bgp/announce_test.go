package bgp

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"cairn/internal/config"
	"cairn/internal/lab/labtest"
	"cairn/internal/netaddr"
)

var served = []string{"203.0.113.16/28", "2001:db8:100:1::/64"}

func (r *rig) serve(texts ...string) {
	for _, prefix := range prefixes(texts...) {
		r.Announce(prefix)
	}
}

// sees waits, on SessionsChanged alone, until exactly these sessions are up.
func (r *rig) sees(up ...*peer) {
	r.t.Helper()
	labtest.Eventually(r.t, fmt.Sprint(len(up), " sessions up"), func() bool {
		select {
		case <-r.SessionsChanged():
			last := slices.DeleteFunc(slices.Clone(r.peers), func(p *peer) bool { return !r.Established(p.Address) })
			return slices.Equal(last, up)
		default:
			return false
		}
	})
}

func TestServerAnnouncesOnlyItsClients(t *testing.T) {
	inRig(t, func(r *rig) {
		r.settings.Role, r.settings.SIRs = config.RoleServer, nil
		a, b := r.addPeer(config.KindRelay, 64501), r.addPeer(config.KindRelay, 64501).overIPv6()
		underlay := r.addPeer(config.KindTransit, 64502)
		a.announce("0.0.0.0/0", "::/0", "203.0.113.32/28", "198.19.0.0/24")
		b.announce()
		underlay.announce("198.51.100.0/24", "203.0.113.48/28")
		r.start()
		r.serve(append(served, "0.0.0.0/0")...)
		r.sees(a, b, underlay)
		a.hears(a.via(served...)...)
		b.hears(b.via(served...)...)
		r.syncs(1)
		r.learns("198.51.100.0/24 transit 198.18.3.2")
		if s := a.status(); s.Kind != config.KindRelay || s.Received != 4 || s.Accepted != 0 {
			t.Errorf("status of the Relay: %+v", s)
		}
		if routes := a.bird.Birdc("show route all"); strings.Contains(routes, "ext_community") {
			t.Errorf("the route target is on the wire:\n%s", routes)
		}

		for range 1000 {
			r.Withdraw(prefixes(served...)[0])
			r.serve(served[0], "203.0.113.64/28")
			r.Withdraw(prefixes(served...)[0])
		}
		now := []string{served[1], "203.0.113.64/28"}
		a.hears(a.via(now...)...)

		// The next child is given what changed while there was none, too.
		r.must(r.childProcess().Signal(syscall.SIGSTOP))
		r.Withdraw(prefixes(now...)[1])
		r.serve(served[0])
		r.must(r.childProcess().Kill())
		a.hears(a.via(served...)...)
		b.hears(b.via(served...)...)
		underlay.hears()
		underlay.heardNoWithdrawal()

		// A Relay that is restarting still has the routes; one that said goodbye has not.
		for _, p := range r.peers {
			labtest.Eventually(t, "every session", func() bool { return p.status().State == "established" })
		}
		r.must(a.bird.Signal(syscall.SIGKILL))
		a.failsWith("graceful-restart")
		b.bird.Birdc("disable cairn")
		r.sees(a, underlay)
	})
}

// BIRD shows what a gateway sends, and stands in for another: it asks for
// graceful restart in the plain families alone.
func TestGatewayTradesClientsWithRelays(t *testing.T) {
	inRig(t, func(r *rig) {
		r.settings.Role = config.RoleGateway
		transit, server := r.addPeer(config.KindTransit, 64501), r.addPeer(config.KindServer, 64502)
		transit.announce("198.51.100.0/24")
		server.announce("203.0.113.32/28")
		other := r.addPeer(config.KindRelay, ownASN)
		other.Locator = netip.MustParseAddr("192.0.2.140")
		other.bird = other.host.BIRD(`router id 198.18.3.2;
			vpn4 table clients4; vpn6 table clients6;
			protocol static { vpn4; route 0:1 203.0.113.16/28 blackhole; route 0:1 198.19.0.0/24 blackhole; }
			protocol static { vpn6; route 0:1 2001:db8:100:2::/64 blackhole; }
			protocol bgp cairn {
				local as 64500; neighbor 198.18.3.1 as 64500; direct; passive; graceful restart on;
				ipv4 { import all; export none; }; ipv6 { import all; export none; };
				vpn4 mpls { import all; export all; next hop self; graceful restart off; };
				vpn6 mpls { import all; export all; next hop self; graceful restart off; };
			}`)
		hears := func(want ...string) {
			t.Helper()
			r.await("VPN routes of the other gateway", func() (lines []string) {
				for line := range strings.Lines(other.bird.Birdc("show route table clients4 table clients6 where source = RTS_BGP")) {
					if words := strings.Fields(line); len(words) > 1 && words[0] == "0:1" {
						lines = append(lines, words[1])
					}
				}
				return lines
			}, want...)
		}
		r.start()
		stays := []string{"198.51.100.0/24 transit 198.18.1.2", "203.0.113.32/28 server 198.18.2.2"}
		theirs := append([]string{"203.0.113.16/28 server 192.0.2.140", "2001:db8:100:2::/64 server 192.0.2.140"}, stays...)
		r.learns(theirs...)
		r.syncs(1)

		// A Client comes from the other gateway, and goes back.
		r.serve(served...)
		hears(served...)
		r.learns(append(stays, "2001:db8:100:2::/64 server 192.0.2.140")...)
		r.Withdraw(prefixes(served...)[0])
		hears(served[1])
		r.learns(theirs...)

		r.must(other.bird.Signal(syscall.SIGKILL))
		r.learns(stays...)

		// The new VP proves that no withdrawal is still on its way.
		r.settings.VPs = append(r.settings.VPs, prefixes("198.19.8.0/24")...)
		r.must(r.Reconfigure(r.configured()))
		transit.hears(transit.via(append(announced, "198.19.8.0/24")...)...)
		transit.heardNoWithdrawal()
		server.hears(server.via("0.0.0.0/0", "::/0")...)
		server.heardNoWithdrawal()
	})
}

func TestClientsOutrunTheChild(t *testing.T) {
	inRig(t, func(r *rig) {
		const clients, staying = 100_000, 3 * announceBatch
		r.settings.Role = config.RoleServer
		relay := r.addPeer(config.KindRelay, 64501)
		relay.announce()
		r.start()
		r.sees(relay)
		nth := func(i int) netip.Prefix {
			return netip.PrefixFrom(netip.AddrFrom16([16]byte{0x20, 1, 0xd, 0xb8, 1, byte(i >> 16), byte(i >> 8), byte(i)}), 64)
		}
		r.must(r.childProcess().Signal(syscall.SIGSTOP))
		for i := range clients {
			r.Announce(nth(i))
		}
		for i := staying; i < clients; i++ {
			r.Withdraw(nth(i))
		}
		r.must(r.childProcess().Kill())
		labtest.Eventually(t, "the prefixes that stayed", func() bool {
			return strings.Contains(relay.bird.Birdc("show protocols all cairn"), fmt.Sprint(" ", staying, " imported"))
		})
		relay.heardNoWithdrawal()
	})
}

// Two speakers share the namespace, each with an address of its own. Neither has
// a next hop of the family that the session does not run over.
func TestCairnLearnsFromCairn(t *testing.T) {
	t.Parallel()
	for _, role := range []config.Role{config.RoleServer, config.RoleGateway} {
		for name, ends := range map[string][2]string{"ipv4": {"198.18.9.1", "198.18.9.2"}, "ipv6": {"2001:db8:9::1", "2001:db8:9::2"}} {
			t.Run(string(role)+"-"+name, func(t *testing.T) {
				inRig(t, func(relay *rig) {
					learnFromCairn(relay, role, netip.MustParseAddr(ends[0]), netip.MustParseAddr(ends[1]))
				})
			})
		}
	}
}

func learnFromCairn(relay *rig, role config.Role, near, far netip.Addr) {
	whole := func(addr netip.Addr) string { return netaddr.Host(addr).String() }
	relay.lab.Connect(relay.self.End("own", whole(near), whole(far)), relay.lab.Host("nobody").End("up"))
	serving := &rig{t: relay.t, settings: relay.settings, limits: defaultLimits}
	serving.settings.Role, serving.settings.BGP.RouterID = role, netip.MustParseAddr("192.0.2.2")
	kind := config.KindRelay
	if role == config.RoleServer {
		kind, serving.settings.BGP.ASN = config.KindServer, 64512
	}
	meet := func(r *rig, own, other netip.Addr, kind config.NeighborKind, asn uint32, passive bool) {
		r.settings.BGP.Listen = []netip.Addr{own}
		r.peers = []*peer{{Neighbor: config.Neighbor{
			Address: other, LocalAddress: own, ASN: asn, Kind: kind, Port: 179, HoldTime: config.Duration(90 * time.Second), Passive: passive,
		}}}
		r.start()
	}
	meet(relay, near, far, kind, serving.settings.BGP.ASN, true)
	meet(serving, far, near, config.KindRelay, ownASN, false)
	serving.serve(served...)
	both := []string{fmt.Sprint(served[0], " server ", far), fmt.Sprint(served[1], " server ", far)}
	relay.learns(both...)
	relay.syncs(1)
	serving.Withdraw(prefixes(served...)[0])
	relay.learns(both[1])
	serving.Withdraw(prefixes(served...)[1])
	relay.learns()
	serving.serve(served...)
	relay.learns(both...)
	serving.learns()

	// The next child announces all before its End-of-RIB, so nothing goes.
	relay.mu.Lock()
	relay.withdrawn = nil
	relay.mu.Unlock()
	relay.must(serving.childProcess().Kill())
	serving.serve("203.0.113.64/28")
	relay.learns(append(both, fmt.Sprint("203.0.113.64/28 server ", far))...)
	serving.Withdraw(prefixes("203.0.113.64/28")[0])
	relay.learns(both...)
	relay.withdrew("203.0.113.64/28")
}
