package e2e

import (
	"syscall"
	"testing"

	"cairn/internal/lab"
	"cairn/internal/lab/labtest"
)

// a ── router ── b
func TestHostKeepsItsOwnTraffic(t *testing.T) {
	eachFamily(t, func(t *testing.T, f family) {
		n := newLine(t)
		cairn := n.start("")
		near, far, added := f.addr(1, 1), f.addr(2, 1), f.addr(9, 1)

		n.a.Reach(near, far)
		n.a.Transfer(n.router, near, 1<<20)
		n.a.Datagram(n.router, near, 5000)
		n.router.Transfer(n.b, f.addr(2, 2), 1<<20)
		equal(t, "the action for the router's address", cairn.Lookup(near)[0].Action, "local")

		hold(n.router, 9, 1)
		cairn.AwaitAction(added, "local")
		n.a.Reach(added)
	})
}

// a ── router ── b
func TestStoppingLeavesNothingAttached(t *testing.T) {
	t.Parallel()
	n := newLine(t)
	cairn := n.start("")
	n.a.Reach(both(2, 2)...)
	equal(t, "a program on west while running", xdpProgram(t, n.router, "west") != 0, true)

	cairn.Stop()
	equal(t, "the program on west", xdpProgram(t, n.router, "west"), 0)
	equal(t, "the program on east", xdpProgram(t, n.router, "east"), 0)
	n.a.Reach(both(1, 1)...)
	if n.a.Try(lab.Ping{To: ipv4.addr(2, 2)}) == lab.Echoed {
		t.Error("something other than Cairn forwards")
	}
}

// a ── router ── b
func TestStartsAgainAfterBeingKilled(t *testing.T) {
	t.Parallel()
	n := newLine(t)
	first, err := n.router.Host.StartCairn(binary, lineConfig)
	if err != nil {
		t.Fatal(err)
	}
	if err := first.Signal(syscall.SIGKILL); err != nil {
		t.Fatal(err)
	}
	labtest.Eventually(t, "the daemon to die", first.Exited)

	n.start("")
	n.a.Reach(both(2, 2)...)
}

// xdpProgram is the id of the program on an interface, or zero.
func xdpProgram(t *testing.T, h *labtest.Host, name string) uint32 {
	t.Helper()
	link, err := h.Netlink().LinkByName(name)
	if err != nil {
		t.Fatal(err)
	}
	if xdp := link.Attrs().Xdp; xdp != nil {
		return xdp.ProgId
	}
	return 0
}
