package e2e

import (
	"strings"
	"testing"

	"cairn/internal/lab"
	"cairn/internal/lab/labtest"
)

// serve puts an address on b, and a route to its subnet on the ETR.
func (n *eafLab) serve(subnet int) (prefix, addr string) {
	prefix, addr = ipv4.subnet(subnet), ipv4.addr(subnet, 2)
	n.b.AddAddrs("lo", addr+"/32")
	n.etr.CLI("route", "add", prefix, eafB)
	return prefix, addr
}

// reachByEAF requires a ping to be echoed, and to have crossed the core in EAF form.
func (n *eafLab) reachByEAF(t *testing.T, addr string) {
	t.Helper()
	tap := n.far.Tap("port0")
	n.a.Reach(addr)
	equal(t, "the ETR of a ping to "+addr, etrIn(ipBytes(tap.Await("the ping", addressedTo(addr)))), eafETR)
}

func (n *eafLab) mapsFromTheCLI(t *testing.T) {
	prefix, addr := n.serve(20)
	r := run(t, cli("mapping", "add", prefix, "198.19.171.205", "--socket", n.itr.Socket))
	equal(t, "the exit code for an unaligned ETR", r.code, 1)
	mustMention(t, "the refusal", r.stderr, "multiple of 4", eafETR)
	expectUnreachable(t, n.a, addr, ipv4.addr(1, 1))

	n.itr.CLI("mapping", "add", prefix, eafETR)
	n.reachByEAF(t, addr)
	mustMention(t, "show mappings", n.itr.CLI("show", "mappings"), prefix, eafETR)

	// An ETR that maps the prefix elsewhere must not send the packet on.
	n.etr.CLI("route", "del", prefix)
	n.etr.CLI("route", "add", eafFarETR+"/32", ipv4.addr(4, 1))
	n.etr.CLI("mapping", "add", prefix, eafFarETR)
	n.a.Expect(lab.Ping{To: addr}, lab.HostUnreachable, ipv4.addr(4, 2))
	n.etr.AwaitDrops("eaf-not-here", 1)

	n.itr.CLI("mapping", "del", prefix)
	expectUnreachable(t, n.a, addr, ipv4.addr(1, 1))
}

func (n *eafLab) mapsFromBGP(t *testing.T) {
	mapped, addr := n.serve(21)
	shared, sharedAddr := n.serve(22)
	transit := map[string]string{shared: ipv4.addr(5, 2)}
	n.target.Reconfigure(eafSpeaker(5, transit))
	n.itr.AwaitAction(sharedAddr, "forward")

	n.source.Reconfigure(eafSpeaker(9, map[string]string{mapped: eafETR, shared: eafETR}))
	for _, addr := range []string{addr, sharedAddr} {
		n.itr.AwaitAction(addr, "eaf")
		n.reachByEAF(t, addr)
	}

	// A mapping outlives the transit route for its prefix, and the other way round.
	n.target.Reconfigure(eafSpeaker(5, map[string]string{mapped: ipv4.addr(5, 2)}))
	labtest.Eventually(t, "the transit route to move", func() bool {
		routes := n.itr.CLI("show", "routes", "--source", "bgp")
		return strings.Contains(routes, mapped) && !strings.Contains(routes, shared)
	})
	n.reachByEAF(t, addr)
	n.reachByEAF(t, sharedAddr)
	for _, bird := range []*labtest.BIRD{n.source, n.target} {
		if heard := bird.Birdc("show route protocol itr"); !bird.Established("itr") || strings.Contains(heard, "198.18.") {
			t.Errorf("a neighbour is down, or was sent routes:\n%s", heard)
		}
	}

	// The transit route stands in while the ETR cannot be reached.
	n.itrHost.Unroute(eafETR + "/32")
	n.itr.AwaitAction(addr, "forward")
	n.itrHost.Route(eafETR+"/32", ipv4.addr(3, 2))
	n.itr.AwaitAction(addr, "eaf")
	mustMention(t, "show mappings", n.itr.CLI("show", "mappings", "--source", "bgp-eaf"), mapped, shared, eafETR)

	// One mapping is withdrawn, and the other replaced by one that must be refused.
	n.source.Reconfigure(eafSpeaker(9, map[string]string{shared: "198.19.171.205"}))
	n.itr.AwaitAction(addr, "forward")
	n.itr.AwaitAction(sharedAddr, "unreachable")
	mustMention(t, "the ITR's log", n.itr.Log(), "refused an EAF mapping from BGP", shared, "multiple of 4")

	n.source.Reconfigure(eafSpeaker(9, map[string]string{shared: eafETR}))
	n.itr.AwaitAction(sharedAddr, "eaf")
	mustReload(t, n.itrHost, eafITRPorts+"[eaf]\n")
	n.itr.AwaitAction(sharedAddr, "unreachable")
}

func TestDemoShowsEAF(t *testing.T) {
	t.Parallel()
	r := run(t, demo(t, "eaf"))
	if r.code != 0 {
		t.Fatalf("the demo failed: %+v", r)
	}
	mustMention(t, "the demo", r.stdout, "ETR 192.0.2.132", "bits 48-63 b000", "bits 80-95 00a1", "MTU is 1480", "SHA-256", "checks passed")
	mustBeGone(t, labName.FindString(r.stdout))
}
