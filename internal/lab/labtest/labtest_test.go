package labtest_test

import (
	"net"
	"strings"
	"testing"

	"cairn/internal/lab/labtest"
)

func TestReexecRunsWhollyInsideTheHost(t *testing.T) {
	t.Parallel()
	labtest.Reexec(t, func(l *labtest.Lab, self *labtest.Host) {
		l.Connect(self.End("inside0", "192.0.2.1/24"), l.Host("peer").End("eth0", "192.0.2.2/24"))
		seen := make(chan error)
		go func() {
			_, err := net.InterfaceByName("inside0")
			seen <- err
		}()
		if err := <-seen; err != nil {
			t.Errorf("another goroutine does not see the host's link: %v", err)
		}
	})
}

func TestBIRDTakesANewConfiguration(t *testing.T) {
	t.Parallel()
	config := func(prefix string) string {
		return "router id 192.0.2.1; protocol static { ipv4; route " + prefix + " blackhole; }"
	}
	bird := labtest.New(t).Host("a").BIRD(config("198.51.100.0/24"))
	bird.Reconfigure(config("203.0.113.0/24"))
	labtest.Eventually(t, "only the new route", func() bool {
		routes := bird.Birdc("show route")
		return strings.Contains(routes, "203.0.113.0/24") && !strings.Contains(routes, "198.51.100.0/24")
	})
}
