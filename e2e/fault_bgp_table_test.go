package e2e

import (
	"fmt"
	"net/netip"
	"slices"
	"testing"

	"github.com/gopacket/gopacket"

	"cairn/internal/dataset"
	"cairn/internal/lab/labtest"
)

// The Internet's prefixes are only looked up. Packets go to 9.1 alone.
func TestFaultBGPFullTablePeerFlaps(t *testing.T) {
	t.Parallel()
	internet, _, err := dataset.Internet()
	must(t, err)
	var table []netip.Prefix
	for run := range slices.Chunk(internet, labtest.Scale(200, 1)) {
		table = append(table, run[0])
	}
	p := newTransits(t, 1)
	since, empty := p.session(2).Since, p.cairn.Summary().Routes
	full := empty
	four, six := dataset.Split(table)
	full.IPv4, full.IPv6 = full.IPv4+len(four), full.IPv6+len(six)
	addrs := sampleAddresses(table)[:labtest.Scale(1000, 10_000)]
	child := childOf(t, p.cairn.PID())
	resident := func() int { return memoryOf(t, child, "VmRSS") + memoryOf(t, p.cairn.PID(), "VmRSS") }
	atFirst := resident()

	bird := p.peers[3].BIRD(birdSpeaker(3, 10) + birdRoutes("internet", "", table))
	bird.Birdc(`disable "own*"`)
	for round := range 2 {
		bird.Birdc("enable relay")
		labtest.Within(t, loadPatience, "the whole table", func() bool { return bird.Established("relay") && p.cairn.Summary().Routes == full })
		newModel(table).check(t, p.cairn, addrs)
		loaded := resident()

		bird.Birdc("disable relay")
		labtest.Within(t, loadPatience, "the table to go", func() bool { return p.cairn.Summary().Routes == empty })
		newModel(nil).check(t, p.cairn, addrs)
		if len(table) == len(internet) { // a small table is lost in the noise
			labtest.Eventually(t, "the memory to return", func() bool { return resident()-atFirst < (loaded-atFirst)/4 })
			t.Logf("round %d: %d MB at first, %d loaded, %d after", round+1, atFirst>>20, loaded>>20, resident()>>20)
		}
	}
	if good := p.session(2); !good.Since.Equal(since) {
		t.Errorf("the other peer's session began at %v, and is now %+v", since, good)
	}
	equal(t, "restarts", p.cairn.Metric(speakerRestarts), 0)
	p.expectWhole()
}

// All three peers announce subnet 9 and hold 9.1. Flows are divided by ranges of
// their hash, so those beside the middle member stay where they are.
func TestFaultBGPECMPMemberIsWithdrawn(t *testing.T) {
	t.Parallel()
	const flows = 96
	p := newTransits(t, 2)
	for _, flow := range p.flows { // the others will not answer them
		flow.ExpectWhole()
	}
	p.announceNine(3)
	p.announceNine(4)
	taps := map[int]*labtest.Tap{}
	for n, host := range p.peers {
		p.a.Reach(ipv4.addr(3, n))
		taps[n] = host.Tap("core")
	}
	leadsTo := func(members int) func() bool {
		return func() bool { return len(p.cairn.Lookup(ipv4.addr(9, 1))[0].Via) == members }
	}
	sent := 0
	send := func() {
		sendFlows(t, p.a.Host, ipv4.addr(1, 2), ipv4.addr(9, 1), flows, 1)
		sent += flows
	}
	// routes waits for every datagram, and returns the peers that each flow has been through.
	routes := func() (through map[gopacket.Flow]map[int]bool) {
		labtest.Eventually(t, fmt.Sprint("all ", sent, " datagrams"), func() bool {
			arrived := 0
			through = map[gopacket.Flow]map[int]bool{}
			for n, tap := range taps {
				for _, packet := range tap.Received(between(ipv4.addr(1, 2), ipv4.addr(9, 1))) {
					flow := packet.TransportLayer().TransportFlow()
					if through[flow] == nil {
						through[flow] = map[int]bool{}
					}
					through[flow][n] = true
					arrived++
				}
			}
			return arrived == sent
		})
		return through
	}
	labtest.Eventually(t, "three members", leadsTo(3))
	send()
	before := routes()

	const withdrawn = 3
	withdrawal := p.peers[withdrawn].Command("birdc", "-s", p.peers[withdrawn].File("bird.sock"), `disable "own*"`)
	start(t, withdrawal)
	labtest.Eventually(t, "two members", func() bool { send(); return leadsTo(2)() })
	wait(t, withdrawal)
	send()
	var moved int
	for flow, peers := range routes() {
		if before[flow][withdrawn] != (len(peers) > 1) {
			t.Errorf("flow %v began at %v, and has been through %v", flow, before[flow], peers)
		}
		moved += len(peers) - 1
	}
	if moved == 0 {
		t.Error("no flow used the member that was withdrawn")
	}
}
