package bgp

import (
	"net/netip"
	"slices"
	"strings"
	"testing"

	"cairn/internal/config"
)

var announced = []string{"203.0.113.0/24", "2001:db8:100::/40", "2001:db8:5::/64"}

func TestPolicyOfEachKind(t *testing.T) {
	inRig(t, func(r *rig) {
		hijacks := []string{
			"203.0.113.0/24", "203.0.113.128/25", "2001:db8:100::/40", "2001:db8:1ff::/48",
			"2001:db8:5::/64", "2001:db8:5::bad/128", "2001:db8:a:1::/64", "2001:db8:a:1::/80",
		}
		transit := r.addPeer(config.KindTransit, 64501)
		transit.announce(append(hijacks, "0.0.0.0/0", "198.51.100.0/24", "2001:db8::/32")...)
		other := r.addPeer(config.KindTransit, 64502).overIPv6()
		other.announce("192.0.2.0/25")
		relay := r.addPeer(config.KindRelay, ownASN).overIPv6()
		relay.options = "direct;"
		relay.announce(append(hijacks, "192.0.2.128/25", "::ffff:203.0.113.0/121")...)
		server := r.addPeer(config.KindServer, 64504)
		server.Locator = netip.MustParseAddr("192.0.2.130")
		server.announce("203.0.113.16/28", "2001:db8:100:1::/64", "203.0.112.0/23", "198.19.0.0/24", "2001:db8:5::2/128", "::/0")
		inner := r.addPeer(config.KindServer, ownASN).overIPv6()
		inner.options = "direct;"
		inner.announce("203.0.113.32/28", "2001:db8:100::/40")
		node := r.addPeer(config.KindILA, 64506)
		node.channel = "next hop keep;"
		node.announce("2001:db8:5::1/128 bgp_next_hop = 2001:db8:a:2::7;", "2001:db8:5::/127", "2001:db8:6::1/128", "203.0.113.1/32")
		mapper := r.addPeer(config.KindMapper, 64507)
		mapper.announce("198.19.1.0/24", "203.0.113.48/28", "2001:db8:5::3/128")

		r.start()
		r.syncs(1)
		external := []string{
			"0.0.0.0/0 transit 198.18.1.2", "198.51.100.0/24 transit 198.18.1.2", "2001:db8::/32 transit 2001:db8:f:1::2",
			"192.0.2.0/25 transit 198.18.2.2", "192.0.2.128/25 relay 198.18.3.2",
		}
		r.learns(append(external,
			"203.0.113.16/28 server 192.0.2.130", "2001:db8:100:1::/64 server 192.0.2.130",
			"203.0.113.32/28 server 2001:db8:f:5::2", "2001:db8:100::/40 server 2001:db8:f:5::2",
			"2001:db8:5::1/128 ila 2001:db8:a:2::7")...)
		transit.hears(transit.via(announced...)...)
		other.hears(other.via(announced...)...)
		relay.hears(relay.via("0.0.0.0/0", "198.51.100.0/24", "2001:db8::/32", "192.0.2.0/25")...)
		server.hears(server.via("0.0.0.0/0", "::/0")...)
		inner.hears(inner.via("0.0.0.0/0", "::/0")...)
		node.hears()
		mapper.hears()
		if s := server.status(); s.State != "established" || s.Received != 6 || s.Accepted != 2 || s.ASN != 64504 || s.LastError != "" {
			t.Errorf("status of the Server: %+v", s)
		}

		// Mappings go without a word to anyone. A new VP comes last, so that its
		// arrival proves that no withdrawal is still on its way.
		server.announce()
		inner.announce()
		node.announce()
		r.learns(external...)
		r.settings.VPs = append(r.settings.VPs, prefixes("198.19.8.0/24", "2001:db8:200::/40")...)
		r.must(r.Reconfigure(r.configured()))
		transit.hears(transit.via(append(announced, "198.19.8.0/24", "2001:db8:200::/40")...)...)
		transit.heardNoWithdrawal()
		server.heardNoWithdrawal()
	})
}

func TestMultipath(t *testing.T) {
	inRig(t, func(r *rig) {
		a, b := r.addPeer(config.KindTransit, 64501), r.addPeer(config.KindTransit, 64502)
		s1, s2 := r.addPeer(config.KindServer, 64503), r.addPeer(config.KindServer, 64504)
		a.announce("198.51.100.0/24", "192.0.2.0/24")
		b.announce("198.51.100.0/24", "192.0.2.0/24 bgp_path.prepend(64510);")
		s2.announce("203.0.113.16/28", "203.0.113.32/28")
		s1.announce("203.0.113.16/28", "203.0.113.32/28")
		r.start()
		r.learns("198.51.100.0/24 transit 198.18.1.2 198.18.2.2", "192.0.2.0/24 transit 198.18.1.2",
			"203.0.113.16/28 server 198.18.3.2 198.18.4.2", "203.0.113.32/28 server 198.18.3.2 198.18.4.2")

		// A path through our own AS is as good as a withdrawal.
		a.announce("198.51.100.0/24 bgp_path.prepend(64500);")
		s2.announce("203.0.113.32/28")
		r.learns("198.51.100.0/24 transit 198.18.2.2", "192.0.2.0/24 transit 198.18.2.2",
			"203.0.113.16/28 server 198.18.3.2", "203.0.113.32/28 server 198.18.3.2 198.18.4.2")
		r.withdrew()
	})
}

func TestReconfigure(t *testing.T) {
	inRig(t, func(r *rig) {
		transit, server := r.addPeer(config.KindTransit, 64501), r.addPeer(config.KindServer, 64502)
		leaving := r.addPeer(config.KindTransit, 64503)
		transit.announce("198.51.100.0/25", "203.0.113.0/25")
		server.announce("198.51.100.0/25", "203.0.113.0/25")
		leaving.announce("192.0.2.0/25")
		r.start()
		r.learns("198.51.100.0/25 transit 198.18.1.2", "203.0.113.0/25 server 198.18.2.2", "192.0.2.0/25 transit 198.18.3.2")
		transit.hears(transit.via(announced...)...)
		before := []NeighborStatus{transit.status(), server.status()}

		joining := r.addPeer(config.KindTransit, 64504)
		joining.announce("192.0.2.128/25")
		r.peers = slices.DeleteFunc(r.peers, func(p *peer) bool { return p == leaving })
		r.settings.VPs, r.settings.SIRs = prefixes("198.51.100.0/24"), nil
		r.must(r.Reconfigure(r.configured()))
		r.learns("198.51.100.0/25 server 198.18.2.2", "203.0.113.0/25 transit 198.18.1.2", "192.0.2.128/25 transit 198.18.4.2")
		transit.hears(transit.via("198.51.100.0/24")...)
		joining.hears(joining.via("198.51.100.0/24")...)
		leaving.hears()

		r.settings.BGP.ASN++
		if err := r.Reconfigure(r.configured()); err == nil || !strings.Contains(err.Error(), "bgp.asn") {
			t.Errorf("changing the ASN: %v", err)
		}
		for i, was := range before {
			if now := r.peers[i].status(); !now.Since.Equal(was.Since) || now.State != "established" {
				t.Errorf("an untouched session went from %+v to %+v", was, now)
			}
		}
	})
}
