package bgp

import (
	"net/netip"
	"testing"

	"cairn/internal/config"
)

func TestIdentifiersGoOnlyToILANeighbors(t *testing.T) {
	inRig(t, func(r *rig) {
		const own, rival = "2001:db8:5::1/128 2001:db8:a:1::1", "2001:db8:5::1/128 ila 2001:db8:a:2::7"
		addr, locator := netip.MustParseAddr("2001:db8:5::1"), r.settings.Locators[0]
		node, inner := r.addPeer(config.KindILA, 64501), r.addPeer(config.KindILA, ownASN).overIPv6()
		transit, server := r.addPeer(config.KindTransit, 64503), r.addPeer(config.KindServer, 64504)
		node.options, node.channel = "multihop;", "next hop keep;"
		node.announce()
		inner.announce()
		transit.announce()
		server.announce()
		r.start()
		r.AnnounceIdentifier(addr, locator, false)
		node.hears(own)
		inner.hears(own)

		// The next child announces it again, and its own path hides no other node's.
		r.must(r.childProcess().Kill())
		r.AnnounceIdentifier(addr.Next(), locator, false)
		inner.hears(own, "2001:db8:5::2/128 2001:db8:a:1::1")
		node.announce("2001:db8:5::1/128 bgp_next_hop = 2001:db8:a:2::7;", "2001:db8:5::3/128 bgp_next_hop = 2001:db8:a:1::9;")
		r.learns(rival)
		transit.hears(transit.via(announced...)...)
		server.hears(server.via("0.0.0.0/0", "::/0")...)

		r.WithdrawIdentifier(addr)
		r.WithdrawIdentifier(addr.Next())
		inner.hears()
		r.learns(rival)
		transit.heardNoWithdrawal()
	})
}
