package e2e

import (
	"encoding/json"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"cairn/internal/api"
	"cairn/internal/lab"
	"cairn/internal/lab/labtest"
	"cairn/internal/lab/overlay"
)

// host and router (two uplinks each) ══ s1 ══ relay ── outside
func TestClientsOwnProgramsUnderEachReversePathFilter(t *testing.T) {
	labtest.Need(t, "ip")
	for filter, name := range []string{"off", "strict", "loose"} {
		t.Run(name, func(t *testing.T) {
			eachUnderlay(t, func(t *testing.T, w *world) {
				in := w.Instance()
				in.Relay("relay")
				s1 := in.Server("s1")
				host := in.Client("host", overlay.Options{HostMode: true, SecondUplink: true}, s1)
				router := in.Client("router", overlay.Options{SecondUplink: true}, s1)
				for _, node := range w.Nodes() {
					w.lab.Wrap(node.Host).Sysctl("net/ipv4/conf/all/rp_filter", string(rune('0'+filter)))
				}
				self := w.lab.Wrap(host.Host)
				routing := func() string {
					return self.Run("ip", "-4", "rule") + self.Run("ip", "-6", "rule") + self.Run("ip", "route")
				}
				before := routing()
				w.start()

				for _, f := range innerFamilies {
					lan := netip.MustParsePrefix(router.Prefixes[f]).Addr().Next().String()
					w.outside.Reach(host.Addrs[f], router.Addrs[f], lan)
					self.Reach(router.Addrs[f], lan)
					w.user(router).Reach(lan)
				}
				self.Reach(s1.Addr) // the underlay is as it was

				for _, c := range in.Clients {
					w.lab.Wrap(c.Host).Run("ip", "link", "set", "wan0", "down")
					for _, addr := range c.Addrs {
						w.await(c.Name+" to answer by its second uplink", func() bool { return w.outside.Try(lab.Ping{To: addr}) == lab.Echoed })
					}
				}
				must(w.t, host.Cairn.Stop())
				host.Cairn = nil
				for line := range strings.Lines(routing()) {
					if !strings.Contains(before, line) {
						t.Errorf("left behind: %s", line)
					}
				}
			})
		})
	}
}

// a ══ s1 ══ relay ── outside, and s2 ══ relay
func TestOverlayIsShownAndReloaded(t *testing.T) {
	eachUnderlay(t, func(t *testing.T, w *world) {
		in := w.Instance()
		relay := in.Relay("relay")
		s1, s2 := in.Server("s1"), in.Server("s2")
		a := in.Client("a", overlay.Options{}, s1)
		w.start()
		w.outside.Reach(a.Addrs[:]...)

		mustMention(t, "the Server's summary", w.ask(s1, "show", "summary"), "server: 1 Clients")
		mustMention(t, "the Client's summary", w.ask(a.Node, "show", "summary"), "client: "+a.Prefixes[lab.IPv4]+" "+a.Prefixes[lab.IPv6])
		mustMention(t, "the Server's neighbours", w.ask(s1, "show", "neighbors", "--neighbor", a.Public), "routed", "wan0", "client "+a.ID+", bound")
		mustMention(t, "the Client's Servers", w.ask(a.Node, "show", "clients"), "server", "active", s1.Locator)
		mustMention(t, "a lookup", w.ask(s1, "lookup", a.Addrs[lab.IPv4]), "from aero via "+a.Public, "UDP port 8060")
		mustMention(t, "the Server's log", s1.Cairn.Log(), "joined", a.Public)
		var rows []api.OverlayClient
		must(w.t, json.Unmarshal([]byte(w.ask(s1, "show", "clients", "--json", "--prefix", a.Addrs[lab.IPv6])), &rows))
		if len(rows) != 1 || rows[0].Prefix.String() != a.Prefixes[lab.IPv6] || rows[0].Locator.String() != a.Public || rows[0].Expiry.IsZero() {
			t.Errorf("the Client that holds an address: %+v", rows)
		}

		a.Servers = []string{s2.Locator}
		must(w.t, a.Reload())
		// Until the old Server is released, the Relay shares flows between the two.
		for _, addr := range a.Addrs {
			w.poll("the Relay to use the new Server alone", func() bool { return slices.Equal(w.decision(relay, addr).Via, []string{s2.Locator}) })
		}
		w.recoverPath(w.outside, w.user(a), "outside relay s2 a")

		s2.Settings = `encapsulation = "ip"`
		if err := s2.Reload(); err == nil || !strings.Contains(err.Error(), "restart for overlay.encapsulation") {
			t.Errorf("a reload that would strand every Client: %v", err)
		}
		w.expectPath(w.outside, w.user(a), "outside relay s2 a")
	})
}

// a ══ gateway ── outside, where only Cairn knows the gateway's way out.
func TestGatewayAnswersByRoutesThatLinuxLacks(t *testing.T) {
	labtest.Need(t, "ip")
	eachUnderlay(t, func(t *testing.T, w *world) {
		in := w.Instance()
		gateway := in.Gateway("gateway")
		a := in.Client("a", overlay.Options{}, gateway)
		host := w.lab.Wrap(gateway.Host)
		for _, f := range innerFamilies {
			via := strings.Fields(host.Run("ip", "-"+strings.TrimPrefix(f.String(), "IPv"), "route", "show", "default"))[2]
			gateway.Tables += fmt.Sprintf("[[route]]\nprefix = %q\nvia = [%q]\n", f.Everywhere(), via)
			host.Unroute(f.Everywhere())
		}
		w.start()
		w.outside.Reach(a.Addrs[:]...)
		equal(t, "the gateway failed to send", strings.Contains(gateway.Cairn.Log(), "cannot send"), false)
	})
}
