package e2e

import (
	"fmt"
	"net"
	"net/netip"
	"testing"

	"github.com/gopacket/gopacket"

	"cairn/internal/lab"
	"cairn/internal/lab/labtest"
)

// Both b and c hold 9.1:
//
//	a ── router ─┬─ b 2.2
//	             └─ c 3.2
func TestECMPSpreadsFlowsAndKeepsEachWhole(t *testing.T) {
	eachFamily(t, func(t *testing.T, f family) {
		const flows, each = 64, 3
		n := newLine(t)
		c := attach(n.Lab, n.router, "south", "c", 3)
		hold(n.b, 9, 1)
		hold(c, 9, 1)
		n.router.Route(f.subnet(9), f.addr(2, 2), f.addr(3, 2))
		n.router.StartCairn(binary, "dataplane.interfaces = ['west', 'east', 'south']")
		n.a.Reach(f.addr(2, 2), f.addr(3, 2)) // a burst would overflow the queue for unresolved neighbours

		tapB, tapC := n.b.Tap("eth0"), c.Tap("eth0")
		ours := between(f.addr(1, 2), f.addr(9, 1))
		sendFlows(t, n.a.Host, f.addr(1, 2), f.addr(9, 1), flows, each)
		labtest.Eventually(t, "every datagram", func() bool {
			return len(tapB.Received(ours))+len(tapC.Received(ours)) == flows*each
		})

		for _, tap := range []*labtest.Tap{tapB, tapC} {
			packets := map[gopacket.Flow]int{}
			for _, p := range tap.Received(ours) {
				packets[p.TransportLayer().TransportFlow()]++
			}
			// A fair hash fails this less than once in a billion runs.
			if len(packets) < flows/8 {
				t.Errorf("one path has only %d of %d flows", len(packets), flows)
			}
			for flow, count := range packets {
				equal(t, "packets of "+flow.String()+" on one path", count, each)
			}
		}
	})
}

// sendFlows sends so many datagrams on each of so many flows to the discard port.
func sendFlows(t *testing.T, from *lab.Host, src, dst string, flows, each int) {
	t.Helper()
	for flow := range flows {
		conn, err := from.ListenUDP(net.JoinHostPort(src, fmt.Sprint(40000+flow)))
		if err != nil {
			t.Fatal(err)
		}
		for range each {
			if _, err := conn.WriteToUDPAddrPort([]byte("flow"), netip.AddrPortFrom(netip.MustParseAddr(dst), 9)); err != nil {
				t.Error(err)
			}
		}
		conn.Close()
	}
}
