package bgp

import (
	"net/netip"
	"strings"
	"testing"
	"time"

	"cairn/internal/config"
	"cairn/internal/lab/labtest"
)

func (r *rig) hearsAttributes(want ...string) {
	r.t.Helper()
	r.await("attributes", func() (values []string) {
		r.mu.Lock()
		defer r.mu.Unlock()
		for _, route := range r.table {
			values = append(values, route.set.Paths[0].Attribute)
		}
		return values
	}, want...)
}

// Two speakers share a namespace, and have a BIRD between them:
//
//	first ── BIRD ── second
//	  └── a transit peer, a Server and a Relay
func TestMappingsCrossBIRDAndReachNobodyElse(t *testing.T) {
	inRig(t, func(r *rig) {
		middle := r.addPeer(config.KindMapper, 64501)
		transit, server, relay := r.addPeer(config.KindTransit, 64502), r.addPeer(config.KindServer, 64503), r.addPeer(config.KindRelay, ownASN)
		transit.announce()
		server.announce()
		relay.bird = relay.host.BIRD(`router id 198.18.4.2;
			vpn6 table clients6;
			protocol bgp cairn {
				local as 64500; neighbor 198.18.4.1 as 64500; direct; passive;
				ipv6 { import all; export none; }; vpn6 mpls { import all; export none; };
			}`)
		middle.bird = middle.host.BIRD(`router id 198.18.1.2;
			protocol static { ipv4; route 198.51.100.0/24 blackhole; }
			protocol static { ipv6; route 100::1/128 blackhole; }
			template bgp mapper {
				local as 64501; passive;
				ipv4 { import all; export all; }; ipv6 { import all; export all; next hop self; };
			}
			protocol bgp cairn from mapper { neighbor 198.18.1.1 as 64500; }
			protocol bgp second from mapper { neighbor 2001:db8:f:1::1 as 64510; }`)
		second := &rig{t: t, settings: r.settings, limits: r.limits, peers: []*peer{{number: 1, Neighbor: middle.Neighbor}}}
		second.peers[0].overIPv6()
		second.settings.BGP.ASN, second.settings.BGP.Port = 64510, 1179
		second.settings.BGP.RouterID = r.settings.BGP.RouterID.Next()
		r.start()
		second.start()

		short, long := "\x00\x01\xfe\xff", strings.Repeat("\x00\xffx", 450) // the second needs the extended length
		r.AnnounceMapping([]byte(short))
		r.AnnounceMapping([]byte(long))
		second.hearsAttributes(short, long)
		if shown := middle.bird.Birdc("show route all protocol cairn"); !strings.Contains(shown, "00 01 fe ff") || strings.Contains(shown, "ext_community") {
			t.Errorf("BIRD has:\n%s", shown)
		}
		second.AnnounceMapping([]byte("back"))
		r.hearsAttributes("back")

		// A new VP and a Client come last, so their arrival proves that nothing else is on its way.
		labtest.Eventually(t, "every session", func() bool {
			return r.Established(transit.Address) && r.Established(server.Address) && r.Established(relay.Address)
		})
		r.WithdrawMapping([]byte(long))
		second.hearsAttributes(short)
		r.settings.VPs = append(r.settings.VPs, prefixes("2001:db8:200::/40")...)
		r.must(r.Reconfigure(r.configured()))
		transit.hears(transit.via("203.0.113.0/24", "2001:db8:100::/40", "2001:db8:200::/40", "2001:db8:5::/64")...)
		server.hears(server.via("0.0.0.0/0", "::/0")...)
		r.Announce(prefixes("2001:db8:100:1::/64")[0])
		var shown string
		labtest.Eventually(t, "a Client's prefix at the Relay", func() bool {
			shown = relay.bird.Birdc("show route table all")
			return strings.Contains(shown, "2001:db8:100:1::/64")
		})
		if strings.Contains(shown, "/128") {
			t.Errorf("the Relay has a carrier:\n%s", shown)
		}
		transit.heardNoWithdrawal()
		server.heardNoWithdrawal()
		if got := middle.bird.Birdc("show route protocol cairn count"); !strings.Contains(got, "Total: 1 of") {
			t.Errorf("BIRD should have one route from the first speaker:\n%s", got)
		}
	})
}

func TestMappersInOneASNeedNoIPv6Address(t *testing.T) {
	inRig(t, func(r *rig) {
		second := &rig{t: t, settings: r.settings, limits: r.limits}
		second.settings.BGP.Port, second.settings.BGP.RouterID = 1179, r.settings.BGP.RouterID.Next()
		neighbor := func(own, other string, port uint16, passive bool) []*peer {
			return []*peer{{Neighbor: config.Neighbor{
				LocalAddress: netip.MustParseAddr(own), Address: netip.MustParseAddr(other), Port: port, Passive: passive,
				ASN: ownASN, Kind: config.KindMapper, HoldTime: config.Duration(time.Minute),
			}}}
		}
		r.lab.Connect(r.self.End("a", "198.18.1.1/24"), r.self.End("b", "198.18.1.2/24"))
		r.peers, second.peers = neighbor("198.18.1.1", "198.18.1.2", 1179, true), neighbor("198.18.1.2", "198.18.1.1", 179, false)
		r.start()
		second.start()
		// Each hears the other's copy of what it announces itself.
		r.AnnounceMapping([]byte("both"))
		second.AnnounceMapping([]byte("both"))
		second.AnnounceMapping([]byte("one"))
		r.hearsAttributes("both", "one")
		second.hearsAttributes("both")
	})
}
