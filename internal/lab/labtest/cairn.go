package labtest

import (
	"testing"

	"cairn/internal/lab"
)

// A Cairn is a running daemon whose methods fail the test.
type Cairn struct {
	*lab.Cairn
	t        testing.TB
	stopped  bool
	baseline *usage // see WatchLeaks
}

// StartCairn runs the daemon in the host, and watches it.
func (h *Host) StartCairn(binary, config string) *Cairn {
	h.t.Helper()
	daemon, err := h.Host.StartCairn(binary, config)
	check(h.t, err)
	return h.Watch(daemon)
}

// Watch takes a daemon that runs in the host. When the test ends, it must
// account for every packet and stop cleanly; if the test failed, its counters
// and log are printed.
func (h *Host) Watch(daemon *lab.Cairn) *Cairn {
	c := &Cairn{Cairn: daemon, t: h.t}
	h.logOnFailure("cairn", c.Process)
	h.t.Cleanup(func() {
		if !c.stopped && h.t.Failed() {
			summary, _ := daemon.Summary() // the log says why, if it has died
			drops, _ := daemon.Drops()
			h.t.Logf("cairn in %s: %+v\ndrops: %v", h.Name(), summary, drops)
		}
	})
	h.t.Cleanup(func() {
		if !c.stopped && !h.t.Failed() {
			c.Stop()
		}
	})
	return c
}

// Stop requires the daemon to account for every packet and frame, and to obey SIGTERM.
func (c *Cairn) Stop() {
	c.t.Helper()
	Eventually(c.t, "every packet to be accounted for", func() bool { return c.Summary().Balanced() })
	c.expectNoLeaks()
	c.stopped = true
	check(c.t, c.Cairn.Stop())
}

// CLI runs a command, which must succeed, and returns its output.
func (c *Cairn) CLI(args ...string) string {
	c.t.Helper()
	out, err := c.Cairn.CLI(args...)
	check(c.t, err)
	return out
}

// Summary runs `cairn show summary`.
func (c *Cairn) Summary() lab.Summary {
	c.t.Helper()
	summary, err := c.Cairn.Summary()
	check(c.t, err)
	return summary
}

// Lookup runs `cairn lookup`.
func (c *Cairn) Lookup(addrs ...string) []lab.Decision {
	c.t.Helper()
	decisions, err := c.Cairn.Lookup(addrs...)
	check(c.t, err)
	return decisions
}

// AwaitAction waits until the workers would treat addr in the given way.
func (c *Cairn) AwaitAction(addr, action string) lab.Decision {
	c.t.Helper()
	var d lab.Decision
	Eventually(c.t, "the action for "+addr+" to be "+action, func() bool {
		d = c.Lookup(addr)[0]
		return d.Action == action
	})
	return d
}

// AwaitDrops waits until at least n packets have been dropped for the reason.
func (c *Cairn) AwaitDrops(reason string, n uint64) {
	c.t.Helper()
	Eventually(c.t, "drops for the reason "+reason, func() bool {
		drops, err := c.Drops()
		check(c.t, err)
		return drops[reason] >= n
	})
}
