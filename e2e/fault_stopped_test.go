package e2e

import (
	"fmt"
	"maps"
	"os"
	"strings"
	"syscall"
	"testing"

	"github.com/vishvananda/netlink"

	"cairn/internal/lab/labtest"
)

// The routes that change are only looked up. Packets go to b alone.
//
//	a ── router ─┬─ b 2.2
//	             └─ c 3.2
func TestFaultKernelChangesWhileStopped(t *testing.T) {
	t.Parallel()
	// Each family has so many routes replaced, as many deleted, and twice as many added.
	share := labtest.Scale(12_500, 25_000)
	n := newLine(t)
	attach(n.Lab, n.router, "south", "c", 3)
	var script strings.Builder
	each := func(verb string, from, to, gateway int) {
		for i := from * share; i < to*share; i++ {
			fmt.Fprintf(&script, "route %s 10.%d.%d.%d via %s\n", verb, i>>16, i>>8&255, i&255, ipv4.addr(2, gateway))
			fmt.Fprintf(&script, "route %s 2001:db8:100:%x:%x::/80 via %s\n", verb, i>>16, i&0xffff, ipv6.addr(2, gateway))
		}
	}
	apply := func() {
		must(t, os.WriteFile(n.router.File("batch"), []byte(script.String()), 0o600))
		n.router.Run("ip", "-batch", n.router.File("batch"))
		script.Reset()
	}
	each("add", 0, 2, 2)
	for _, f := range families {
		fmt.Fprintf(&script, "route add %s via %s\n", f.subnet(9), f.addr(3, 2))
		for _, host := range []int{3, 4} {
			fmt.Fprintf(&script, "neigh add %s dev east lladdr 02:00:00:00:00:0%d\n", f.addr(2, host), host)
		}
	}
	apply()
	cairn := n.router.StartCairn(binary, threePorts)
	flows := []*labtest.Flow{n.a.Flow(n.b, ipv4.addr(2, 2)), n.a.Flow(n.b, ipv6.addr(2, 2))}
	for _, flow := range flows {
		flow.Await()
	}
	cairn.WatchLeaks()

	must(t, cairn.Pause())
	t.Cleanup(func() { _ = cairn.Signal(syscall.SIGCONT) })
	each("replace", 0, 1, 3)
	each("del", 1, 2, 2)
	each("add", 2, 4, 5)
	// These come after the overrun, so Cairn never hears of them.
	for i, f := range families {
		fmt.Fprintf(&script, "neigh replace %s dev east lladdr 02:00:00:00:00:33\n", f.addr(2, 3))
		fmt.Fprintf(&script, "neigh del %s dev east\n", f.addr(2, 4))
		fmt.Fprintf(&script, "neigh add %s dev east lladdr 02:00:00:00:00:05\n", f.addr(2, 5))
		fmt.Fprintf(&script, "address del %s dev south\n", on(3, 1)[i])
		fmt.Fprintf(&script, "address add %s dev east\n", on(4, 1)[i])
	}
	fmt.Fprintf(&script, "route del %s\n", ipv6.subnet(9)) // its IPv4 twin went with the address
	apply()
	must(t, cairn.Signal(syscall.SIGCONT))

	want := kernelRoutes(t, n.router)
	labtest.Eventually(t, "both dumps to end", func() bool {
		return cairn.Lookup(ipv6.addr(9, 1))[0].Prefix == "" && cairn.Lookup(ipv4.addr(9, 1))[0].Prefix == ""
	})
	labtest.Eventually(t, "the routes to match", func() bool {
		got := map[string]string{}
		for _, r := range shown[struct {
			Prefix, Source string
			Via            []string
		}](t, cairn, "show", "routes") {
			if r.Source == "connected" {
				got[r.Prefix] = ""
			} else if r.Source != "local" {
				got[r.Prefix] = strings.Join(r.Via, " ")
			}
		}
		return maps.Equal(got, want)
	})
	equal(t, "routes", len(want), 6*share+6)
	mustMention(t, "the log", cairn.Log(), "faster than they were read")

	macs := map[string]string{}
	for _, neighbor := range shown[struct{ Address, MAC string }](t, cairn, "show", "neighbors") {
		macs[neighbor.Address] = neighbor.MAC
	}
	for i, f := range families {
		for host, mac := range map[int]string{3: "02:00:00:00:00:33", 4: "", 5: "02:00:00:00:00:05"} {
			equal(t, "the MAC address of "+f.addr(2, host), macs[f.addr(2, host)], mac)
		}
		cairn.AwaitAction(f.addr(3, 1), "unreachable")
		n.a.Reach(f.addr(4, 1))
		flows[i].Await()
		flows[i].Stop()
	}
}

// kernelRoutes returns the gateway, if any, of each global prefix in the main table.
func kernelRoutes(t *testing.T, h *labtest.Host) map[string]string {
	t.Helper()
	routes, err := h.Netlink().RouteList(nil, netlink.FAMILY_ALL)
	must(t, err)
	gateways := map[string]string{}
	for _, r := range routes {
		if r.Gw != nil {
			gateways[r.Dst.String()] = r.Gw.String()
		} else if r.Dst.IP.IsGlobalUnicast() {
			gateways[r.Dst.String()] = ""
		}
	}
	return gateways
}
