package e2e

import (
	"os"
	"strings"
	"testing"

	"cairn/internal/lab/labtest"
)

// In a cluster, the task takes over the veth of host 2, and then that of host 3.
func TestILAMigration(t *testing.T) {
	t.Parallel()
	const patient = "move_overlap = '10m'" // so that a slow machine makes no duplicate
	c := newCluster(t, true, [4]string{1: patient, 2: patient, 3: patient}, "")
	addr, task, gateway := clusterID(87), c.Host("task"), c.cairn[1]
	plug := func(n int) {
		must(t, moveLink(c.behind[n], task, "eth0"))
		must(t, task.SetLink("eth0", true))
		task.AddAddrs("eth0", ipv6.addr(n, 2)+"/64")
		task.Route(ipv6.everywhere, ipv6.addr(n, 1))
	}
	task.AddAddrs("lo", addr+"/128")
	plug(2)
	c.host(2, addr)
	c.maps(1, addr, 2)
	c.maps(3, addr, 2)
	stream := c.user.Stream(t.Context(), task.Host, addr)
	must(t, stream.Await(1<<20))

	// Both nodes claim it, and the newer wins. Node 2 keeps its kernel route
	// throughout: losing the carrier is what withdraws it.
	c.host(3, addr)
	c.maps(1, addr, 3)
	mustMention(t, "BIRD's routes", c.bird.Birdc("show route", addr+"/128"), "[r2 ", "[r3 ")
	must(t, moveLink(task, c.behind[2], "eth0"))
	plug(3)
	c.maps(2, addr, 3)
	must(t, stream.Await(1<<20))

	// A gateway that has not heard still gets through, by way of the old node.
	gateway.CLI("mapping", "add", addr, clusterLocator(2))
	before := c.cairn[2].Summary().Transforms.Translated
	must(t, stream.Await(1<<20))
	if c.cairn[2].Summary().Transforms.Translated == before {
		t.Error("the old node forwarded nothing")
	}
	gateway.CLI("mapping", "del", addr)

	// And back, with the old claim gone before the new one is made.
	must(t, moveLink(task, c.behind[3], "eth0"))
	gateway.AwaitAction(addr, "unreachable")
	plug(2)
	c.maps(1, addr, 2)
	must(t, stream.Await(1<<20))
	_, _, err := stream.Finish()
	must(t, err)

	for n := 1; n <= 3; n++ {
		drops, err := c.cairn[n].Drops()
		must(t, err)
		equal(t, "packets that looped", drops["ttl-expired"], 0)
		equal(t, "a duplicate was logged", strings.Contains(c.cairn[n].Log(), "duplicate"), false)
	}
}

func moveLink(from, to *labtest.Host, name string) error {
	namespace, err := os.Open("/run/netns/" + to.Namespace())
	if err != nil {
		return err
	}
	defer namespace.Close()
	link, err := from.Netlink().LinkByName(name)
	if err != nil {
		return err
	}
	return from.Netlink().LinkSetNsFd(link, int(namespace.Fd()))
}
