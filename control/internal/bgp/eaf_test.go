package bgp

import (
	"testing"

	"cairn/internal/config"
)

func TestEAFNeighborsStandApart(t *testing.T) {
	inRig(t, func(r *rig) {
		transit, relay := r.addPeer(config.KindTransit, 64501), r.addPeer(config.KindRelay, ownASN)
		relay.options = "direct;"
		outer, inner := r.addPeer(config.KindEAF, 64503), r.addPeer(config.KindEAF, ownASN)
		outer.channel, inner.channel = "next hop keep;", "next hop keep;"
		transit.announce("198.51.100.0/24")
		relay.announce()
		outer.announce("198.19.0.0/24 bgp_next_hop = 192.0.2.132;", "198.19.1.0/24 bgp_next_hop = 192.0.2.132;",
			"203.0.113.16/28 bgp_next_hop = 192.0.2.132;", "2001:db8:7::/48")
		inner.announce("0.0.0.0/0 bgp_next_hop = 192.0.2.136;")
		r.start()
		r.syncs(1)
		r.learns("198.51.100.0/24 transit 198.18.1.2",
			"198.19.0.0/24 eaf 192.0.2.132", "198.19.1.0/24 eaf 192.0.2.132", "0.0.0.0/0 eaf 192.0.2.136")
		transit.hears(transit.via(announced...)...)
		relay.hears(relay.via("198.51.100.0/24")...)

		// A new VP comes last, so that its arrival proves that no withdrawal is on its way.
		outer.announce("198.19.1.0/24 bgp_next_hop = 192.0.2.140;")
		inner.announce()
		r.learns("198.51.100.0/24 transit 198.18.1.2", "198.19.1.0/24 eaf 192.0.2.140")
		r.settings.VPs = append(r.settings.VPs, prefixes("198.19.1.0/24")...)
		r.must(r.Reconfigure(r.configured()))
		r.learns("198.51.100.0/24 transit 198.18.1.2")
		transit.hears(transit.via(append(announced, "198.19.1.0/24")...)...)
		transit.heardNoWithdrawal()
		for _, p := range []*peer{outer, inner} {
			p.hears()
			p.heardNoWithdrawal()
		}
	})
}
