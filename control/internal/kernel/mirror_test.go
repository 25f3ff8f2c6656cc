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
