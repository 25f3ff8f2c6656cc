package e2e

import (
	"slices"
	"strings"
	"testing"

	"cairn/internal/lab"
	"cairn/internal/lab/labtest"
)

// a ── router ── b
func TestForwarding(t *testing.T) {
	eachFamily(t, func(t *testing.T, f family) {
		n := newLine(t)
		b := f.addr(2, 2)
		cairn := n.start("")

		// The router has never heard of b, and must hold this packet while it asks.
		if out := n.a.Run("ping", "-n", "-c1", "-W60", b); !strings.Contains(out, "ttl=63") {
			t.Errorf("the reply did not cross one router:\n%s", out)
		}
		n.a.Datagram(n.b, b, 1001)
		n.a.Transfer(n.b, b, 8<<20)

		labtest.Eventually(t, "both ports to count the transfer", func() bool {
			ports := cairn.Summary().Interfaces
			return len(ports) == 2 && min(ports[0].Received, ports[0].Sent, ports[1].Received, ports[1].Sent) > 8<<20/1500
		})
		equal(t, "the prefix that matches b", cairn.AwaitAction(b, "forward").Prefix, f.subnet(2))
	})
}

// a ── router ── b ── c, where b is a Linux router and c is 3.2.
func TestTraceroute(t *testing.T) {
	eachFamily(t, func(t *testing.T, f family) {
		n := newLine(t)
		attach(n.Lab, n.b, "eth1", "c", 3)
		n.b.Forward()
		n.router.Route(f.subnet(3), f.addr(2, 2))
		n.start("")

		out := n.a.Run("traceroute", "-n", "-q1", "-N1", "-m4", "-w60,0,0", f.addr(3, 2))
		var hops []string
		for _, row := range strings.Split(strings.TrimSpace(out), "\n")[1:] {
			hops = append(hops, strings.Fields(row)[1])
		}
		if want := []string{f.addr(1, 1), f.addr(2, 2), f.addr(3, 2)}; !slices.Equal(hops, want) {
			t.Errorf("want the hops %v:\n%s", want, out)
		}
	})
}

// a ── router ── b, and a host with the address 2.9 that is not plugged in.
func TestAbsentNeighbourIsUnreachable(t *testing.T) {
	eachFamily(t, func(t *testing.T, f family) {
		n := newLine(t)
		hold(n.Host("unplugged"), 2, 9)
		n.router.Sysctl("net/"+strings.ToLower(f.name)+"/neigh/east/retrans_time_ms", "100")
		cairn := n.start("")

		n.a.Expect(lab.Ping{To: f.addr(2, 9)}, lab.HostUnreachable, f.addr(1, 1))
		cairn.AwaitDrops("no-neighbor", 1)
	})
}
