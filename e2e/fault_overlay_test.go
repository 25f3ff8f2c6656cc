package e2e

import (
	"regexp"
	"strings"
	"syscall"
	"testing"

	"cairn/internal/lab"
	"cairn/internal/lab/labtest"
	"cairn/internal/lab/overlay"
)

// a and b ══ s1 ══ relay ── outside
func TestFaultKilledClientClearsItsRules(t *testing.T) {
	labtest.Need(t, "ip")
	eachUnderlay(t, killAndRestartAClient)
}

func killAndRestartAClient(t *testing.T, w *world) {
	in := w.Instance()
	in.Relay("relay")
	s1 := in.Server("s1")
	a, b := in.Client("a", overlay.Options{HostMode: true}, s1), in.Client("b", overlay.Options{}, s1)
	self := w.lab.Wrap(a.Host)
	// The table's number differs from run to run.
	rules := func() string {
		return regexp.MustCompile(`806\d{6}`).ReplaceAllString(self.Run("ip", "-4", "rule")+self.Run("ip", "-6", "rule"), "N")
	}
	stopped := rules()
	w.start()
	w.outside.Reach(a.Addrs[:]...)
	running := rules()
	equal(t, "the rules into the overlay", strings.Count(running, "8061:"), 2)
	bystander := w.outside.Flow(w.user(b).Host, b.Addrs[lab.IPv4])

	for range labtest.Scale(1, 10) {
		must(w.t, a.Cairn.Signal(syscall.SIGKILL))
		_ = a.Cairn.Stop() // waits, and reports the signal
		equal(t, "the rules that a crash leaves", rules(), running)
		self.Reach(s1.Addr)

		must(w.t, a.Start())
		must(w.t, a.AwaitJoined())
		w.outside.Reach(a.Addrs[:]...)
		equal(t, "the rules after a restart", rules(), running)
	}
	must(w.t, a.Cairn.Stop())
	a.Cairn = nil
	equal(t, "the rules after a stop", rules(), stopped)
	bystander.ExpectWhole()
}
