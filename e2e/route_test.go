package e2e

import (
	"fmt"
	"net"
	"slices"
	"testing"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"cairn/internal/lab"
)

// a ── router ── b, which also holds 9.1.
func TestKernelRoutesComeAndGo(t *testing.T) {
	eachFamily(t, func(t *testing.T, f family) {
		n := newLine(t)
		hold(n.b, 9, 1)
		target := f.addr(9, 1)
		cairn := n.start("")
		n.a.Expect(lab.Ping{To: target}, lab.NetUnreachable, f.addr(1, 1))

		n.router.Route(f.subnet(9), f.addr(2, 2))
		if d := cairn.AwaitAction(target, "forward"); d.Prefix != f.subnet(9) || !slices.Equal(d.Via, []string{f.addr(2, 2)}) {
			t.Errorf("lookup gives %+v", d)
		}
		n.a.Reach(target)

		n.router.Unroute(f.subnet(9))
		cairn.AwaitAction(target, "unreachable")
		n.a.Expect(lab.Ping{To: target}, lab.NetUnreachable, f.addr(1, 1))
	})
}

// a ── router ── b, which is the default route and holds 5.1 to 9.1.
func TestRoutesThatDiscard(t *testing.T) {
	eachFamily(t, func(t *testing.T, f family) {
		const kernelBlackhole, configBlackhole, kernelUnreachable, configUnreachable, open = 5, 6, 7, 8, 9
		n := newLine(t)
		for subnet := kernelBlackhole; subnet <= open; subnet++ {
			hold(n.b, subnet, 1)
		}
		n.router.Route(f.everywhere, f.addr(2, 2))
		n.router.Route(f.subnet(kernelBlackhole))
		_, dst, _ := net.ParseCIDR(f.subnet(kernelUnreachable))
		if err := n.router.Netlink().RouteAdd(&netlink.Route{Dst: dst, Type: unix.RTN_UNREACHABLE}); err != nil {
			t.Fatal(err)
		}
		cairn := n.start(fmt.Sprintf(`
			[[route]]
			prefix = %q
			type = "blackhole"
			[[route]]
			prefix = %q
			type = "unreachable"`, f.subnet(configBlackhole), f.subnet(configUnreachable)))

		equal(t, "answer from the kernel's blackhole", n.a.Try(lab.Ping{To: f.addr(kernelBlackhole, 1)}), "")
		equal(t, "answer from the config's blackhole", n.a.Try(lab.Ping{To: f.addr(configBlackhole, 1)}), "")
		cairn.AwaitDrops("blackhole", 2)
		expectUnreachable(t, n.a, f.addr(kernelUnreachable, 1), f.addr(1, 1))
		expectUnreachable(t, n.a, f.addr(configUnreachable, 1), f.addr(1, 1))
		n.a.Reach(f.addr(open, 1))
	})
}
