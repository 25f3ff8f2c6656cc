package kernel

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"cairn/internal/lab/labtest"
)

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
	m := &Mirror{gateways: &resolver{queue: newSearchQueue(3)}, hosts: &resolver{queue: newSearchQueue(3)}}
	for _, link := range []int{1, 1, 2, 1, 3, 4, 5} {
		m.Resolve(link, netip.MustParseAddr("192.0.2.2"))
	}
	q := m.gateways.queue
	if len(q.queued) != 3 || m.DroppedRequests() != 2 {
		t.Errorf("%d requests are remembered and %d dropped, want 3 and 2", len(q.queued), m.DroppedRequests())
	}
	for want := 1; want <= 3; want++ {
		<-q.ready
		if key := q.take(); key.link != want {
			t.Errorf("request %d is for link %d", want, key.link)
		}
	}
}

func TestPortsTakeTurnsToSeek(t *testing.T) {
	q := newSearchQueue(3)
	for host, port := range []uint8{0, 0, 0, 0, 0, 1, 1, 2} {
		q.add(port, neighborKey{1, netip.AddrFrom4([4]byte{192, 0, 2, byte(host)})})
	}
	var served []byte
	for len(q.ready) > 0 {
		<-q.ready
		served = append(served, q.take().addr.As4()[3])
	}
	if want := []byte{0, 5, 7, 1, 6, 2}; !slices.Equal(served, want) || q.dropped.Load() != 2 {
		t.Errorf("served %v and dropped %d, want %v and 2", served, q.dropped.Load(), want)
	}
}

// A peer can announce absent gateways as freely as a sender names absent hosts.
func TestUnansweredEntriesAreBounded(t *testing.T) {
	self, _ := newHosts(t)
	v := watch(t, self, socketBuffer)
	link := v.link("a0").Index
	addr := func(group, host int) netip.Addr {
		return netip.MustParseAddr(fmt.Sprintf("2001:db8:a::%d:%x", group, host))
	}
	present := netip.MustParseAddr("2001:db8:a::2")
	v.Seek(0, link, present)
	v.until("the neighbour", func() bool { return v.neighbors[present].State == Valid })

	const surplus = 50
	for host := range maxHostTrials + surplus {
		v.Seek(0, link, addr(1, host))
	}
	for host := range maxGatewayTrials + surplus {
		v.Resolve(link, addr(2, host))
	}
	var table string
	for group, most := range map[int]int{1: maxHostTrials, 2: maxGatewayTrials} {
		labtest.Eventually(t, "the last request", func() bool {
			table = ip(self, "neigh show")
			return strings.Contains(table, addr(group, most+surplus-1).String()+" ")
		})
		if n := strings.Count(ip(self, "neigh show"), fmt.Sprintf("2001:db8:a::%d:", group)); n > most {
			t.Errorf("Linux has %d entries of group %d, want at most %d", n, group, most)
		}
	}

	v.Close()
	if table = ip(self, "neigh show to 2001:db8:a::/64"); strings.Count(table, "\n") != 1 || !strings.HasPrefix(table, present.String()+" ") {
		t.Errorf("want only the neighbour that answered to be left, have:\n%s", table)
	}
}
