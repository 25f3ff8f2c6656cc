package e2e

import (
	"syscall"
	"testing"

	"cairn/internal/lab"
	"cairn/internal/lab/labtest"
	"cairn/internal/lab/overlay"
)

// The Relay must keep the Client's prefixes, and the Server its way to the Relay.
//
//	a ══ s1 ══ relay ── outside
func TestFaultBGPChildOfAServerOrRelayEnds(t *testing.T) {
	t.Parallel()
	l := labtest.New(t)
	n := overlay.New(l.Lab, binary, lab.IPv4)
	w := &world{Network: n, t: t, lab: l, outside: party{l.Wrap(n.Outside), n.OutsideAddrs}}
	in := w.Instance()
	relay, server := in.Relay("relay"), in.Server("s1")
	a := in.Client("a", overlay.Options{}, server)
	t.Cleanup(w.finish)
	must(t, w.Start())
	var flows []*labtest.Flow
	for _, addr := range a.Addrs {
		w.outside.Reach(addr)
		flows = append(flows, w.outside.Flow(w.user(a).Host, addr, thereAndBack))
	}
	faults := []struct {
		node   *overlay.Node
		signal syscall.Signal
	}{{server, syscall.SIGKILL}, {relay, syscall.SIGKILL}, {server, syscall.SIGSTOP}, {relay, syscall.SIGSTOP}}
	for _, fault := range faults[:labtest.Scale(2, len(faults))] {
		endSpeaker(t, fault.node.Cairn, fault.signal)
		awaitRelearned(t, server.Cairn, 0)
		awaitRelearned(t, relay.Cairn, 2)
	}
	for _, flow := range flows {
		flow.ExpectWhole()
	}
}

// The reflector must keep the node's identifier, and so the gateway its mapping.
func TestFaultBGPChildOfAnILANodeEnds(t *testing.T) {
	t.Parallel()
	c := newCluster(t, true, [4]string{}, "")
	id, later := clusterID(1), clusterID(2)
	c.host(2, id)
	c.behind[2].AddAddrs("lo", id+"/128")
	c.maps(1, id, 2)
	c.user.Reach(id)
	flow := c.user.Flow(c.behind[2], id)
	c.cairn[2].WatchLeaks()
	endSpeaker(t, c.cairn[2].Cairn, syscall.SIGKILL)
	c.host(2, later)
	c.maps(1, later, 2)
	flow.ExpectWhole()
}
