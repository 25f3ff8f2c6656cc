package kernel

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"reflect"
	"runtime"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

func TestRoutesFollowTheKernel(t *testing.T) {
	type step struct{ command, want string } // P stands for the prefix
	const v4, v6 = "203.0.113.0/24", "2001:db8:99::/48"
	for name, test := range map[string]struct {
		prefix string
		steps  []step
	}{
		"metrics": {v4, []step{
			{"route add P via 192.0.2.2 metric 20", "192.0.2.2@a0"},
			{"route add P via 198.51.100.2 metric 10", "198.51.100.2@b0"},
			{"route add blackhole P metric 30", "198.51.100.2@b0"},
			{"route del P metric 10", "192.0.2.2@a0"},
			{"route del P metric 20", "blackhole"},
			{"route replace prohibit P metric 30", "prohibit"},
			{"route replace unreachable P metric 30", "unreachable"},
			{"route replace P dev b0 metric 30", "@b0"},
			{"route del P", "gone"},
		}},
		"equal metrics": {"0.0.0.0/0", []step{
			{"route add P via 192.0.2.2", "192.0.2.2@a0"},
			{"route append P via 192.0.2.3", "192.0.2.2@a0"},
			{"route prepend P via 192.0.2.4", "192.0.2.4@a0"},
			{"route replace P via 192.0.2.5", "192.0.2.5@a0"},
			{"route del P via 192.0.2.5", "192.0.2.2@a0"},
			{"route del P via 192.0.2.2", "192.0.2.3@a0"},
		}},
		"IPv4 multipath": {v4, []step{
			{"route add P nexthop via 192.0.2.2 weight 3 nexthop via inet6 2001:db8:b::2", "192.0.2.2@a0*3 2001:db8:b::2@b0"},
			{"link set a0 down", "2001:db8:b::2@b0"},
			{"link set a0 up", "192.0.2.2@a0*3 2001:db8:b::2@b0"},
			{"route replace P via inet6 fe80::2 dev b0", "fe80::2@b0"},
		}},
		"IPv6 multipath": {v6, []step{
			{"route add P via 2001:db8:a::2", "2001:db8:a::2@a0"},
			{"route append P via 2001:db8:b::2", "2001:db8:a::2@a0 2001:db8:b::2@b0"},
			{"route del P via 2001:db8:a::2", "2001:db8:b::2@b0"},
			{"route replace P nexthop via 2001:db8:a::3 nexthop via 2001:db8:a::4 weight 2", "2001:db8:a::3@a0 2001:db8:a::4@a0*2"},
			{"route add unreachable P metric 2000", "2001:db8:a::3@a0 2001:db8:a::4@a0*2"},
			{"route del P metric 1024", "unreachable"},
		}},
		"a route between IPv6 paths": {v6, []step{
			{"route add P via 2001:db8:a::2", "2001:db8:a::2@a0"},
			{"route append P dev b0", "2001:db8:a::2@a0"},
			{"route append P via 2001:db8:a::3", "2001:db8:a::2@a0 2001:db8:a::3@a0"},
			{"route del P via 2001:db8:a::2", "@b0"},
		}},
		"silent removals": {v4, []step{
			{"route add P via 192.0.2.2", "192.0.2.2@a0"},
			{"route add P via 198.51.100.2 metric 5", "192.0.2.2@a0"},
			{"addr del 192.0.2.1/24 dev a0", "198.51.100.2@b0"},
			{"link set b0 down", "gone"},
			{"route add P dev a0", "@a0"},
			{"link del a0", "gone"},
		}},
		"nexthop objects": {v4, []step{
			{"nexthop add id 1 via 192.0.2.2 dev a0", "gone"},
			{"nexthop add id 2 via 198.51.100.2 dev b0", "gone"},
			{"nexthop add id 3 group 1/2,4", "gone"},
			{"route add P nhid 3", "192.0.2.2@a0 198.51.100.2@b0*4"},
			{"nexthop replace id 1 via 192.0.2.3 dev a0", "192.0.2.3@a0 198.51.100.2@b0*4"},
			{"nexthop del id 2", "192.0.2.3@a0"},
			{"nexthop del id 3", "gone"},
		}},
		"connected": {v6, []step{
			{"addr add 2001:db8:99::1/48 dev a0", "connected @a0"},
			{"addr add 2001:db8:99::2/48 dev b0", "connected @a0"},
			{"link set a0 down", "connected @b0"},
		}},
	} {
		t.Run(name, func(t *testing.T) {
			self, _ := newHosts(t)
			v := watch(t, self, socketBuffer)
			for _, s := range test.steps {
				ip(self, strings.ReplaceAll(s.command, "P", test.prefix))
				if !v.wait(func() bool { return v.route(test.prefix) == s.want }) {
					t.Fatalf("after %q the route is %q, want %q", s.command, v.route(test.prefix), s.want)
				}
			}
		})
	}
}

func TestOnlyPlainMainTableRoutesAreMirrored(t *testing.T) {
	self, _ := newHosts(t)
	ip(self, "-batch "+batchFile(t, self, []string{
		"route add 203.0.113.0/24 via 192.0.2.2 table 7",
		"route add 203.0.113.0/24 via 192.0.2.2 table 510", // 254 in its low byte
		"route add 203.0.113.0/24 via 192.0.2.2 tos 0x10",
		"route add 224.0.0.0/4 dev a0",
		"route add 169.254.0.0/16 dev a0",
		"route add 2001:db8:99::/48 from 2001:db8:98::/48 via 2001:db8:a::2",
	}))
	v := watch(t, self, socketBuffer)
	if len(v.routes) != 4 || v.route("192.0.2.0/24") != "connected @a0" || v.route("2001:db8:b::/64") != "connected @b0" {
		t.Errorf("want the four connected routes, have %v", v.routes)
	}
}

// One mirror follows random edits; the model is another that only ever dumps.
func TestNotificationsAgreeWithADump(t *testing.T) {
	self, _ := newHosts(t)
	v := watch(t, self, socketBuffer)
	random := rand.New(rand.NewPCG(1, 2))
	pick := func(choices ...string) string { return choices[random.IntN(len(choices))] }
	for round := range 40 {
		var commands []string
		for range 1 + round%8*4 {
			prefix, gateway := pick("203.0.113.0/24", "203.0.113.0/25"), "192.0.2."
			if random.IntN(2) == 0 {
				prefix, gateway = pick("2001:db8:99::/48", "::/0"), "2001:db8:a::"
			}
			via := func() string { return "via " + gateway + pick("2", "3", "4") }
			commands = append(commands, fmt.Sprintf("route %s %s metric %s %s",
				pick("add", "append", "prepend", "replace", "del", "del", "del"), prefix, pick("5", "6"),
				pick(via(), via(), "dev b0", "nexthop "+via()+" nexthop "+via()+" weight 2")))
		}
		// Linux refuses many of the commands, and the model follows what it took.
		_ = self.Command("ip", "-force", "-batch", batchFile(t, self, commands)).Run()
		model := watch(t, self, socketBuffer)
		model.Close()
		if !v.wait(func() bool { return reflect.DeepEqual(v.routes, model.routes) }) {
			t.Fatalf("after\n%s\nthe mirror has\n%v\nand a dump\n%v", strings.Join(commands, "\n"), v.routes, model.routes)
		}
	}
}

func TestOverrunIsRepaired(t *testing.T) {
	const n = 3000
	self, _ := newHosts(t)
	edit := func(format4, format6 string, from, to int) {
		var commands []string
		for i := from; i < to; i++ {
			commands = append(commands, fmt.Sprintf(format4, i>>8, i&255), fmt.Sprintf(format6, i))
		}
		ip(self, "-batch "+batchFile(t, self, commands))
	}
	edit("route add 198.18.%d.%d via 192.0.2.2", "route add 2001:db8:1:%x::/64 via 2001:db8:a::2", 0, n)
	ip(self, "neigh add 192.0.2.7 dev a0 lladdr 02:00:00:00:00:07")
	v := watch(t, self, 4096)
	if len(v.routes) != 2*n+4 {
		t.Fatalf("Synced came after %d routes of %d", len(v.routes), 2*n+4)
	}

	// Nothing reads events meanwhile, so the mirror blocks and its socket fills.
	edit("route del 198.18.%d.%d", "route del 2001:db8:1:%x::/64", 0, n/2)
	edit("route replace 198.18.%d.%d via 192.0.2.3", "route replace 2001:db8:1:%x::/64 via 2001:db8:a::3", n/2, 2*n)
	ip(self, "neigh del 192.0.2.7 dev a0")
	ip(self, "link set b0 mtu 1400")

	v.until("the tables to match", func() bool {
		moved := 0
		for _, r := range v.routes {
			if r.NextHops[0].Gateway.As16()[15] == 3 {
				moved++
			}
		}
		return moved == 3*n && len(v.routes) == 3*n+4 &&
			v.link("b0").MTU == 1400 && v.neighbors[netip.MustParseAddr("192.0.2.7")].State == Absent
	})
	if v.logs.FilterMessageSnippet("faster than they were read").Len() == 0 {
		t.Error("the socket was never overrun")
	}
}

// Deletions and additions during an IPv6 dump make Linux skip other routes.
func TestDumpsUnderChurnKeepStableRoutes(t *testing.T) {
	const n = 5000
	self, _ := newHosts(t)
	var stable, churn []string
	for i := range n {
		stable = append(stable, fmt.Sprintf("route add 2001:db8:2:%x::/64 via 2001:db8:a::2", i))
		churn = append(churn, fmt.Sprintf("route add 2001:db8:1:%x::/64 via 2001:db8:a::2", i))
	}
	ip(self, "-batch "+batchFile(t, self, append(stable, churn...)))
	v := watch(t, self, socketBuffer)

	churn = []string{"link set b0 down"} // prompts a dump
	for i := range n {
		churn = append(churn, fmt.Sprintf("route del 2001:db8:1:%x::/64", i))
		if i%8 == 0 {
			churn = append(churn, fmt.Sprintf("route replace 2001:db8:3::/64 via 2001:db8:a::%d", 2+i/8%2))
		}
	}
	cmd := self.Command("ip", "-batch", batchFile(t, self, append(churn, "route add blackhole 203.0.113.0/24")))
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	kept := netip.MustParsePrefix("2001:db8:2::/48")
	v.until("the churn to end", func() bool {
		count := 0
		for prefix := range v.routes {
			if kept.Contains(prefix.Addr()) {
				count++
			}
		}
		if count != n {
			t.Errorf("%d routes that never changed were withdrawn", n-count)
		}
		return t.Failed() || v.route("203.0.113.0/24") == "blackhole" && len(v.routes) == n+4
	})
	if err := cmd.Wait(); err != nil {
		t.Error(err)
	}
}

func TestTableIsCompact(t *testing.T) {
	const n, limit = 1 << 17, 64 // bytes a route, with the map at its emptiest
	heap := func() int {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return int(stats.HeapAlloc)
	}
	prefix := func(i int) netip.Prefix {
		return netip.PrefixFrom(netip.AddrFrom4([4]byte{198, 18 + byte(i>>16), byte(i >> 8), byte(i)}), 32)
	}
	before, table := heap(), newRouteTable(unix.AF_INET)
	for i := range n {
		table.set(prefix(i), candidates{{kind: Unicast, hops: []NextHop{{Link: 1 + i%4, Weight: 1}}}})
		table.takeChanges(nil)
	}
	if each := (heap() - before) / n; each > limit {
		t.Errorf("a route takes %d bytes, want at most %d", each, limit)
	}
	for i := range n {
		table.set(prefix(i), nil)
	}
	if len(table.slots) != 0 || len(table.lists.ids) != 1 {
		t.Errorf("an emptied table has %d slots and %d lists", len(table.slots), len(table.lists.ids))
	}
}
