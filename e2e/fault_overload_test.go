package e2e

import (
	"strings"
	"testing"
	"time"

	"cairn/internal/lab/labtest"
)

// transitNeighbor is the other end of birdSpeaker(2, ...), with the shortest hold time.
const transitNeighbor = `
	[bgp]
	asn = 64500
	router_id = "198.18.3.1"
	neighbor = [{address = "198.18.3.2", asn = 64502, hold_time = "3s"}]
`

// The generator takes turns with the worker on one CPU, and sends more in a turn
// than the ring holds. BIRD's session crosses the flooded link.
//
//	c, with BIRD ── router ── b
//	                  └────── a
func TestFaultOverload(t *testing.T) {
	t.Parallel()
	n := newLine(t)
	c := attach(n.Lab, n.router, "south", "c", 3)
	sink, err := n.b.ListenUDP(ipv4.addr(2, 2) + ":9") // never read, but b then sends no errors
	must(t, err)
	defer sink.Close()
	cpu := strings.Trim(cpuList(t, 1), "[,]")
	cairn := n.router.StartCairn(binary, threePorts+"dataplane.ring_size = 256\ndataplane.cpus = ["+cpu+"]\n"+transitNeighbor)
	bird := c.BIRD(birdSpeaker(2, 9))
	cairn.AwaitAction(ipv4.addr(9, 1), "forward")
	c.Reach(ipv4.addr(2, 2))
	cairn.WatchLeaks()
	delivered := func() int {
		counters, err := n.b.Counters()
		must(t, err)
		return int(counters["IpInReceives"])
	}
	before := delivered()

	flood, err := c.Start("gen", c.Command(binary, "gen", "--json", "--tx", "eth0", "--via", ipv4.addr(3, 1), "--dst", ipv4.addr(2, 2),
		"--tx-cpu", cpu, "--duration", labtest.Scale(3500*time.Millisecond, 20*time.Second).String()))
	must(t, err)
	answers := 0
	for ; !flood.Exited(); answers++ {
		equal(t, "established sessions", cairn.Summary().BGP.Established, 1)
		time.Sleep(500 * time.Millisecond)
	}
	must(t, flood.Stop())
	equal(t, "BIRD's session is up", bird.Established("relay"), true)
	equal(t, "sessions begun", strings.Count(cairn.Log(), "session up"), 1)

	sent := decodeGen(t, flood.Log()).Sent
	var dropped, byKernel int
	labtest.Eventually(t, "every packet to be delivered or counted", func() bool {
		drops, err := cairn.Drops()
		must(t, err)
		dropped, byKernel = 0, 0
		for reason, count := range drops {
			if dropped += int(count); strings.HasPrefix(reason, "kernel-") {
				byKernel += int(count)
			}
		}
		return sent.Packets-sent.Dropped == delivered()-before+dropped
	})
	t.Logf("%d sent = %d refused by the sender's link + %d delivered + %d dropped; the CLI answered %d times",
		sent.Packets, sent.Dropped, delivered()-before, dropped, answers)
	if byKernel == 0 {
		t.Error("the router was never overloaded")
	}
	for _, count := range cairn.Metrics().Of("cairn_interface_kernel_dropped_packets_total") {
		byKernel -= int(count)
	}
	equal(t, "the kernel's drops that the metrics lack", byKernel, 0)
	c.Reach(ipv4.addr(1, 2), ipv4.addr(2, 2))
}
