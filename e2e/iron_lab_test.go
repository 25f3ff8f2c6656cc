package e2e

import (
	"sync"
	"testing"
	"time"

	"cairn/internal/lab"
	"cairn/internal/lab/labtest"
	"cairn/internal/lab/overlay"
)

// A world is an overlay lab whose Internet records all that crosses it. When
// its test ends, every control message must have been well formed, and every
// daemon must account for its packets and stop cleanly.
type world struct {
	*overlay.Network
	t       *testing.T
	lab     *labtest.Lab
	outside party
	taps    map[string]*labtest.Tap // on the Internet, by the name of the far end
	marks   int
}

// A party is a host that sends and receives, with its address in each family.
type party struct {
	*labtest.Host
	addrs [2]string
}

var innerFamilies = []lab.Family{lab.IPv4, lab.IPv6}

// eachUnderlay runs a test on both underlays, in parallel with all others. The
// two mostly wait for protocol timers, so they share one of go test's slots.
func eachUnderlay(t *testing.T, test func(*testing.T, *world)) {
	t.Parallel()
	var running sync.WaitGroup
	for _, underlay := range innerFamilies {
		running.Go(func() {
			t.Run(underlay.String(), func(t *testing.T) {
				l := labtest.New(t)
				n := overlay.New(l.Lab, binary, underlay)
				test(t, &world{Network: n, t: t, lab: l, outside: party{l.Wrap(n.Outside), n.OutsideAddrs}})
			})
		})
	}
	running.Wait()
}

func (w *world) start() {
	w.t.Helper()
	links, err := w.Internet.Netlink().LinkList()
	must(w.t, err)
	w.taps = map[string]*labtest.Tap{}
	for _, link := range links {
		if link.Type() == "veth" {
			w.taps[link.Attrs().Name] = w.lab.Wrap(w.Internet).Tap(link.Attrs().Name)
		}
	}
	w.t.Cleanup(w.finish)
	must(w.t, w.Start())
}

func (w *world) finish() {
	w.checkMessages()
	for _, node := range w.Nodes() {
		if node.Cairn != nil && w.t.Failed() {
			drops, _ := node.Cairn.Drops() // the log says why, if it has died
			clients, _ := node.Cairn.CLI("show", "clients")
			w.t.Logf("%s at %s dropped %v\n%s%s", node.Name, node.Addr, drops, clients, node.Cairn.Log())
		}
	}
	for _, node := range w.Nodes() {
		if node.Cairn != nil && !w.t.Failed() {
			w.lab.Wrap(node.Host).Watch(node.Cairn).Stop()
		}
	}
}

func (w *world) await(what string, done func() bool) {
	w.t.Helper()
	labtest.Eventually(w.t, what, done)
}

// user is the host that a Client serves.
func (w *world) user(c *overlay.Client) party { return party{w.lab.Wrap(c.User), c.Addrs} }

// poll is await for a condition that runs the CLI, which is too dear to run often.
func (w *world) poll(what string, done func() bool) {
	w.t.Helper()
	w.await(what, func() bool {
		if done() {
			return true
		}
		time.Sleep(200 * time.Millisecond)
		return false
	})
}

func (w *world) ask(node *overlay.Node, args ...string) string {
	w.t.Helper()
	out, err := node.Cairn.CLI(args...)
	must(w.t, err)
	return out
}

func (w *world) decision(node *overlay.Node, addr string) lab.Decision {
	w.t.Helper()
	decisions, err := node.Cairn.Lookup(addr)
	must(w.t, err)
	return decisions[0]
}

// awaitWithdrawn waits until the Relay has no way to the Client.
func (w *world) awaitWithdrawn(relay *overlay.Node, c *overlay.Client) {
	w.t.Helper()
	for _, addr := range c.Addrs {
		w.poll(relay.Name+" to forget "+addr, func() bool { return w.decision(relay, addr).Action == "unreachable" })
	}
}

// refuses requires the act to raise the node's count of drops for the reason.
func (w *world) refuses(node *overlay.Node, reason string, act func()) {
	w.t.Helper()
	count := func() uint64 {
		drops, err := node.Cairn.Drops()
		must(w.t, err)
		return drops[reason]
	}
	before := count()
	act()
	w.poll(node.Name+" to count a drop for "+reason, func() bool { return count() > before })
}

// pingWithoutLoss pings in both families until the function that it returns is
// called. A ping that is lost fails the test.
func (w *world) pingWithoutLoss(from, to party) (stop func()) {
	finish := keepPinging(w.t, from.Host, to.addrs[:])
	return func() {
		finish()
		from.Reach(to.addrs[:]...)
	}
}
