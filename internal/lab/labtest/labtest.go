// Package labtest is package lab for tests: it checks prerequisites, cleans up,
// and fails the test where lab would return an error.
package labtest

import (
	"fmt"
	"net"
	"os"
	"strings"
	"testing"
	"time"

	"cairn/internal/lab"
)

// A Lab is a lab that closes when its test ends.
type Lab struct {
	*lab.Lab
	t testing.TB
}

// A Host is a host whose methods fail the test. The embedded host has the
// forms that return errors, for expected failures and other goroutines.
type Host struct {
	*lab.Host
	t testing.TB
}

// New makes an empty lab.
func New(t testing.TB) *Lab {
	t.Helper()
	if os.Geteuid() != 0 {
		Missing(t, "root, for network namespaces")
	}
	l, err := lab.New()
	check(t, err)
	t.Cleanup(func() {
		if err := l.Close(); err != nil {
			t.Errorf("close the lab: %v", err)
		}
	})
	return &Lab{l, t}
}

// Missing skips a test that lacks a prerequisite; under CI=true it fails it.
func Missing(t testing.TB, what string) {
	t.Helper()
	if os.Getenv("CI") == "true" {
		t.Fatalf("this test needs %s", what)
	}
	t.Skipf("this test needs %s", what)
}

// Need makes the named programs prerequisites of the test.
func Need(t testing.TB, programs ...string) {
	t.Helper()
	for _, name := range programs {
		if _, err := lab.LookPath(name); err != nil {
			Missing(t, "the program "+name+", which `make test` installs")
		}
	}
}

// Eventually waits for done to return true, and fails the test after lab.Patience.
func Eventually(t testing.TB, what string, done func() bool) {
	t.Helper()
	Within(t, lab.Patience, what, done)
}

// Within is Eventually with a limit of the caller's choosing.
func Within(t testing.TB, limit time.Duration, what string, done func() bool) {
	t.Helper()
	start := time.Now()
	for !done() {
		waited := time.Since(start)
		if waited > limit {
			t.Fatalf("gave up after %v waiting for: %s", limit, what)
		}
		time.Sleep(min(5*time.Millisecond+waited/10, 500*time.Millisecond))
	}
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Host adds a host.
func (l *Lab) Host(name string) *Host {
	l.t.Helper()
	h, err := l.Lab.Host(name)
	check(l.t, err)
	return &Host{h, l.t}
}

// Wrap gives a host that other code made the methods that fail the test.
func (l *Lab) Wrap(h *lab.Host) *Host { return &Host{h, l.t} }

// Connect joins two hosts with a veth pair. Host.End describes each end.
func (l *Lab) Connect(a, b lab.End, opts ...lab.LinkOption) {
	l.t.Helper()
	check(l.t, l.Lab.Connect(a, b, opts...))
}

// Bridge puts the ends on one shared segment, and returns the switch.
func (l *Lab) Bridge(name string, ends []lab.End, opts ...lab.LinkOption) *Host {
	l.t.Helper()
	h, err := l.Lab.Bridge(name, ends, opts...)
	check(l.t, err)
	return &Host{h, l.t}
}

// Do calls f on a locked thread inside the host.
func (h *Host) Do(f func() error) { h.t.Helper(); check(h.t, h.Host.Do(f)) }

// Sysctl sets one of the host's own settings.
func (h *Host) Sysctl(key, value string) { h.t.Helper(); check(h.t, h.Host.Sysctl(key, value)) }

// Forward makes the host an ordinary Linux router.
func (h *Host) Forward() { h.t.Helper(); check(h.t, h.Host.Forward()) }

// Route adds or replaces a route through gateways or interfaces.
func (h *Host) Route(prefix string, via ...string) {
	h.t.Helper()
	check(h.t, h.Host.Route(prefix, via...))
}

// Unroute deletes a route.
func (h *Host) Unroute(prefix string) { h.t.Helper(); check(h.t, h.Host.Unroute(prefix)) }

// AddAddrs gives an interface more addresses.
func (h *Host) AddAddrs(name string, addrs ...string) {
	h.t.Helper()
	check(h.t, h.Host.AddAddrs(name, addrs...))
}

// MAC is an interface's hardware address.
func (h *Host) MAC(name string) net.HardwareAddr {
	h.t.Helper()
	mac, err := h.Host.MAC(name)
	check(h.t, err)
	return mac
}

// Run runs a program in the host to a successful end, and returns its output.
func (h *Host) Run(name string, args ...string) string {
	h.t.Helper()
	Need(h.t, name)
	out, err := h.Command(name, args...).CombinedOutput()
	if err != nil {
		h.t.Fatalf("%s: %s %s: %v\n%s", h.Name(), name, strings.Join(args, " "), err, out)
	}
	return string(out)
}

// logOnFailure prints the end of a process's log if the test fails.
func (h *Host) logOnFailure(name string, p *lab.Process) {
	const most = 8 << 10
	h.t.Cleanup(func() {
		if !h.t.Failed() {
			return
		}
		log := p.Log()
		if cut := len(log) - most; cut > 0 {
			log = fmt.Sprintf("[%d bytes cut]%s", cut, log[cut:])
		}
		h.t.Logf("log of %s in %s:\n%s", name, h.Name(), log)
	})
}
