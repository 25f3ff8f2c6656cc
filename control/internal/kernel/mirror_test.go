package kernel

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"go.uber.org/goleak"

	"cairn/internal/lab/labtest"
)

func TestLinks(t *testing.T) {
	self, peer := newHosts(t)
	v := watch(t, self, socketBuffer)
	if a, lo := v.link("a0"), v.link("lo"); !a.Up || a.Loopback || a.MTU != 1500 || a.MAC != [6]byte(self.MAC("a0")) || !lo.Loopback || !lo.Up {
		t.Fatalf("links are %+v", v.links)
	}
	has := func(prefix string) bool { return slices.Contains(v.link("a0").Addrs, netip.MustParsePrefix(prefix)) }

	ip(self, "addr add 192.0.2.9/24 dev a0")
	ip(self, "addr add 203.0.113.1 peer 203.0.113.128/25 dev a0")
	v.until("the addresses", func() bool { return has("203.0.113.1/32") })
	if addrs := v.link("a0").Addrs; addrs[0].String() != "192.0.2.1/24" || addrs[len(addrs)-1].String() != "192.0.2.9/24" {
		t.Errorf("want the primary address first and the secondary last, have %v", addrs)
	}

	self.Sysctl("net/ipv6/conf/a0/accept_dad", "1")
	self.Sysctl("net/ipv6/conf/a0/dad_transmits", "3")
	ip(self, "addr add 2001:db8:a::2/64 dev a0") // the peer's
	labtest.Eventually(t, "DAD to fail", func() bool { return strings.Contains(ip(self, "addr show a0"), "dadfailed") })
	ip(self, "link set a0 mtu 1400 address 02:00:00:00:00:09")
	v.until("the new MTU and MAC, and no duplicate", func() bool {
		return v.link("a0").MTU == 1400 && v.link("a0").MAC == [6]byte{2, 0, 0, 0, 0, 9} && !has("2001:db8:a::2/64")
	})

	ip(peer, "link set a0 down")
	v.until("loss of carrier", func() bool { return !v.link("a0").Up })
	ip(self, "link del b0")
	v.until("the link to go", func() bool { return len(v.links) == 2 })
}

func TestResolve(t *testing.T) {
	for family, network := range map[string]string{"ipv4": "192.0.2.", "ipv6": "2001:db8:a::"} {
		t.Run(family, func(t *testing.T) {
			self, peer := newHosts(t)
			v := watch(t, self, socketBuffer)
			link, mac := v.link("a0").Index, peer.MAC("a0")
			present, absent, pinned, learned := network+"2", network+"3", network+"4", network+"5"
			resolve := func(addr string) { v.Resolve(link, netip.MustParseAddr(addr)) }
			expect := func(addr string, state NeighborState) {
				t.Helper()
				v.until(fmt.Sprint(addr, " to reach state ", state), func() bool { return v.neighbors[netip.MustParseAddr(addr)].State == state })
			}

			resolve(present)
			expect(present, Valid)
			if got := v.neighbors[netip.MustParseAddr(present)]; got.MAC != [6]byte(mac) || got.Link != link {
				t.Errorf("resolved to %+v, want %s on link %d", got, mac, link)
			}

			// With so long a delay, Linux sends no notification after Resolve.
			self.Sysctl("net/"+family+"/neigh/a0/delay_first_probe_time", "3600")
			ip(self, "neigh change "+present+" dev a0 nud stale lladdr 02:00:00:00:00:02")
			expect(present, Stale)
			resolve(present)
			expect(present, Valid)

			ip(self, "neigh add "+pinned+" dev a0 nud permanent lladdr 02:00:00:00:00:04")
			ip(self, "neigh add "+learned+" dev a0 nud stale extern_learn lladdr 02:00:00:00:00:05")
			self.Sysctl("net/"+family+"/neigh/a0/retrans_time_ms", "20")
			resolve(pinned)
			resolve(learned)
			resolve(absent)
			expect(absent, Failed)
			if table := ip(self, "neigh show"); !strings.Contains(table, "00:04 PERMANENT") || !strings.Contains(table, "extern_learn") {
				t.Errorf("Resolve damaged an entry:\n%s", table)
			}
			expect(pinned, Valid)

			self.Sysctl("net/"+family+"/neigh/a0/retrans_time_ms", "3600000")
			resolve(absent)
			expect(absent, Absent)
			ip(self, "link set a0 down")
			expect(present, Absent)
		})
	}
}

func TestResolveIsBoundedAndDeduplicated(t *testing.T) {
	m := &Mirror{resolver: &resolver{queue: make(chan neighborKey, 3), queued: map[neighborKey]bool{}}}
	for _, link := range []int{1, 1, 2, 1, 3, 4, 5} {
		m.Resolve(link, netip.MustParseAddr("192.0.2.2"))
	}
	if len(m.resolver.queued) != 3 {
		t.Errorf("%d requests are remembered, want 3", len(m.resolver.queued))
	}
	for want := 1; want <= 3; want++ {
		if key := <-m.resolver.queue; key.link != want {
			t.Errorf("request %d is for link %d", want, key.link)
		}
	}
}

func TestCloseWithUnreadEvents(t *testing.T) {
	self, _ := newHosts(t)
	defer goleak.VerifyNone(t, goleak.IgnoreCurrent())
	v := watch(t, self, socketBuffer)
	for i := range 5 {
		ip(self, fmt.Sprintf("route add 203.0.113.%d via 192.0.2.2", i))
	}
	v.Close()
	v.Resolve(1, netip.MustParseAddr("192.0.2.2"))
	<-v.Events() // the one that fits in the channel
	if _, open := <-v.Events(); open {
		t.Error("the channel is still open")
	}
}
