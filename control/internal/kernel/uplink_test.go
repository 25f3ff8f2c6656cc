package kernel

import (
	"net/netip"
	"slices"
	"strings"
	"testing"

	"cairn/internal/lab/labtest"
)

func TestWatcherFindsTheWayByEachLink(t *testing.T) {
	self, _ := newHosts(t)
	var w *Watcher
	self.Do(func() (err error) { w, err = Watch(); return err })
	defer w.Close()
	var links []Link
	await := func(addr string) (index int) {
		labtest.Eventually(t, addr, func() bool {
			if len(w.Changes()) > 0 {
				links = <-w.Changes()
			}
			i := slices.IndexFunc(links, func(l Link) bool { return slices.Contains(l.Addrs, netip.MustParsePrefix(addr)) })
			if i >= 0 {
				index = links[i].Index
			}
			return i >= 0
		})
		return index
	}
	a, b := await("192.0.2.1/24"), await("198.51.100.1/24")
	expect := func(link int, to, want string) {
		t.Helper()
		got := "none"
		if way, ok := w.Way(link, netip.MustParseAddr(to)); ok {
			got = way.Source.String() + " " + way.Gateway.String()
		}
		if got != want {
			t.Errorf("to %s by link %d: %s, want %s", to, link, got, want)
		}
	}
	ip(self, "route add default via 192.0.2.2 metric 1")
	ip(self, "route add default via 2001:db8:a::2 metric 1")
	expect(b, "203.0.113.1", "none")
	expect(b, "2001:db8:f::1", "none")

	ip(self, "route add default via 198.51.100.2 metric 2")
	ip(self, "route add default via 2001:db8:b::2 metric 2")
	expect(a, "203.0.113.1", "192.0.2.1 192.0.2.2")
	expect(b, "203.0.113.1", "198.51.100.1 198.51.100.2")
	expect(b, "2001:db8:f::1", "2001:db8:b::1 2001:db8:b::2")
	expect(b, "198.51.100.9", "198.51.100.1 invalid IP")

	ip(self, "address add 198.18.0.1/24 dev b0")
	await("198.18.0.1/24")
}

func TestHostRoutesComeAndGo(t *testing.T) {
	self, _ := newHosts(t)
	ip(self, "route add default via 192.0.2.2")
	ip(self, "route add default via 2001:db8:a::2")
	rules := func() string { return ip(self, "-4 rule") + ip(self, "-6 rule") }
	before := rules()
	var router *HostRouter
	open := func() {
		ip(self, "tuntap add cairn0 mode tun")
		self.Do(func() error {
			index, err := PrepareHostPort("cairn0")
			if err == nil {
				router, err = NewHostRouter(index)
			}
			return err
		})
	}
	routes := HostRoutes{
		From:  []netip.Prefix{netip.MustParsePrefix("203.0.113.16/28"), netip.MustParsePrefix("2001:db8:101::/48")},
		Addrs: []netip.Addr{netip.MustParseAddr("203.0.113.17"), netip.MustParseAddr("2001:db8:101::1")},
		To:    []netip.Prefix{netip.MustParsePrefix("203.0.113.0/24"), netip.MustParsePrefix("2001:db8:100::/40")},
	}
	open()
	self.Do(func() error { return router.Set(routes) })
	for query, want := range map[string]string{
		"203.0.113.99":                       "dev cairn0 src 203.0.113.17",
		"2001:db8:102::1":                    "dev cairn0 src 2001:db8:101::1",
		"198.18.0.1 from 203.0.113.17":       "dev cairn0",
		"2001:db8:f::1 from 2001:db8:101::1": "dev cairn0",
		"198.18.0.1":                         "dev a0 src 192.0.2.1",
		"2001:db8:f::1":                      "dev a0 src 2001:db8:a::1",
	} {
		if got := ip(self, "route get "+query); !strings.Contains(got, want) {
			t.Errorf("route to %s: %s, want %s", query, got, want)
		}
	}

	self.Do(func() error { return router.Set(HostRoutes{}) })
	if left := ip(self, "route") + ip(self, "address"); rules() != before || strings.Contains(left, "203.0.113") {
		t.Errorf("left behind:\n%s%s", rules(), left)
	}

	self.Do(func() error { return router.Set(routes) })
	ip(self, "link del cairn0") // as in a crash
	if open(); rules() != before {
		t.Errorf("rules outlive a restart:\n%s", rules())
	}
}
