package e2e

import (
	"fmt"
	"testing"

	"cairn/internal/lab"
	"cairn/internal/lab/labtest"
)

// A relayLab is a Relay with its Servers. Subnets 64 to 127 are the virtual prefix.
//
//	a ── relay ── switch ─┬─ s1 ── e1 64.2
//	1.2    3.1            │  3.2
//	                      ├─ s2 ── e2 65.2
//	                      │  3.3
//	                      └─ linux 3.8, which the Relay takes for a Server, and 3.9
//
// A Server is played by a second Relay that maps everything else to the first.
type relayLab struct {
	*labtest.Lab
	underlay                    family
	settings                    string
	a, relay, sw, s1, s2, linux *labtest.Host
	cairn                       *labtest.Cairn
}

const (
	underlayNet = 3
	ep1, ep2    = 64, 65
	staleEP     = 66 // the Relay thinks that s1 has it
	linuxEP     = 67
	holeInVP    = 99
)

var virtualPrefixes = []string{"198.18.64.0/18", "2001:db8:40::/42"}

// newOverlay starts the Relay. The settings go in every node's [overlay].
func newOverlay(t *testing.T, underlay family, settings string) *relayLab {
	t.Helper()
	l := labtest.New(t)
	o := &relayLab{Lab: l, underlay: underlay, settings: settings}
	o.relay, o.s1, o.s2, o.linux = l.Host("relay"), l.Host("s1"), l.Host("s2"), l.Host("linux")
	o.a = attach(l, o.relay, "edge", "a", 1)
	o.sw = l.Bridge("switch", []lab.End{
		o.relay.End("core", on(underlayNet, 1)...),
		o.s1.End("core", on(underlayNet, 2)...),
		o.s2.End("core", on(underlayNet, 3)...),
		o.linux.End("core", append(on(underlayNet, 8), on(underlayNet, 9)...)...),
	})
	config := relayConfig(o.locator(1), virtualPrefixes, settings)
	for ep, server := range map[int]int{ep1: 2, ep2: 3, staleEP: 2, linuxEP: 8} {
		config += mappings(o.locator(server), ipv4.subnet(ep), ipv6.subnet(ep))
	}
	o.cairn = o.relay.StartCairn(binary, config)
	return o
}

func (o *relayLab) locator(host int) string { return o.underlay.addr(underlayNet, host) }

// startServer starts s1 or s2, and returns the end user behind it.
func (o *relayLab) startServer(ep int) *labtest.Host {
	server, host := o.s1, 2
	if ep == ep2 {
		server, host = o.s2, 3
	}
	user := attach(o.Lab, server, "edge", fmt.Sprint("e", host-1), ep)
	server.StartCairn(binary, serverConfig(o.locator(host), o.locator(1), o.settings))
	return user
}

func relayConfig(locator string, prefixes []string, settings string) string {
	list := ""
	for _, p := range prefixes {
		list += fmt.Sprintf("%q,", p)
	}
	return fmt.Sprintf(`
		[dataplane]
		interfaces = ["edge", "core"]
		[overlay]
		role = "relay"
		locators = [%q]
		prefixes = [%s]
		%s
	`, locator, list, settings)
}

// serverConfig tunnels subnet 1, and whatever of the virtual prefix is not
// connected, to the Relay.
func serverConfig(locator, relay, settings string) string {
	prefixes := append([]string{ipv4.subnet(1), ipv6.subnet(1)}, virtualPrefixes...)
	return relayConfig(locator, prefixes, settings) + mappings(relay, prefixes...)
}

func mappings(server string, prefixes ...string) (config string) {
	for _, p := range prefixes {
		config += fmt.Sprintf("[[overlay.mapping]]\nprefix = %q\nservers = [%q]\n", p, server)
	}
	return config
}
