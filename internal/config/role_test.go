package config

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"
)

const (
	server   = "[overlay]\nrole = 'server'\nlocators = ['192.0.2.130']\nprefixes = ['203.0.113.0/24', '2001:db8:100::/40']\n"
	nameless = "[overlay]\nrole = 'client'\n"
	client   = nameless + "client_id = 'branch-7'\nsecret = 'hunter2hunter2hunter2'\n"
	toRelay  = "[[bgp.neighbor]]\naddress = '192.0.2.129'\nkind = 'relay'\n"
)

func TestRoleErrors(t *testing.T) {
	const (
		static    = "[[overlay.client]]\nlocator = '198.51.100.7'\n"
		at16      = "[[overlay.client]]\nprefixes = ['203.0.113.16/28']\n"
		companion = ports + relay + "[[overlay.companion]]\n"
		theirs    = companion + "prefixes = ['2001:db8:200::/40']\n"
	)
	for _, test := range []struct{ text, want string }{
		{ports + client + "locators = ['192.0.2.1']", "overlay.locators: not for a client, only for a relay or a server or a gateway"},
		{ports + relay + "lease = '5m'", "not for a relay"},
		{ports + server + "host = false", "only for a client"},
		{ports + server + "secret = 'hunter2'", "overlay.secret: not for a server"},
		{ports + server + "[[overlay.mapping]] #!\nprefix = '203.0.113.0/28'\nservers = ['192.0.2.1']", "not for a server"},
		{ports + "[overlay] #!\nrole = 'server'\nprefixes = ['203.0.113.0/24']", "overlay.locators: none is given"},
		{ports + server + "id = 0", "use 1 to 4294967294"},
		{ports + server + "redirect = 'on'", `use "client", "server" or "off"`},
		{ports + server + "encapsulation = 'ip'\nspread = true", "no port to vary"},
		{ports + server + "lease = '1s'", `from "2s"`},
		{ports + server + "relays = ['2001:db8::1']", "no IPv6 locator to reach the Relay"},
		{ports + server + static + "prefixes = []", "has no prefix"},
		{ports + server + static + "prefixes = ['2001:db8:100::/80']", "/64 or shorter"},
		{ports + server + static + "prefixes = ['203.0.113.0/28', '203.0.113.16/28']", "one IPv4 prefix at most"},
		{ports + server + static + "prefixes = ['198.18.0.0/28']", "outside every virtual prefix"},
		{ports + server + at16 + "locator = '198.51.100.8'\n" + static + "prefixes = ['203.0.113.0/25']", "overlaps 203.0.113.16/28"},
		{ports + server + static + "prefixes = ['203.0.113.0/28']\n" + at16 + "locator = '198.51.100.7:8060'", "the same locator"},
		{ports + server + at16 + "locator = '198.51.100.7:0'", "port from 1 to 65535"},
		{ports + server + at16 + "locator = '203.0.113.17'", "tunnelled to itself"},
		{ports + server + "encapsulation = 'ip'\n" + at16 + "locator = '198.51.100.7:9'", "plain IP has no ports"},
		{ports + server + speaker + toRelay + "asn = 64500", "over eBGP"},
		{ports + server + speaker + peer + "kind = 'server'", `set overlay.role = "gateway"`},
		{ports + client + speaker + peer + "kind = 'relay'", "without BGP"},

		{ports + nameless[:9] + " #!\nrole = 'client'", "client_id: missing"},
		{ports + nameless[:9] + " #!\nrole = 'client'\nclient_id = 'a'", "secret: missing"},
		{ports + nameless + "client_id = 'a'\nsecret = 'hunter2 '", "with a space"},
		{ports + nameless + "secret = 'hunter2'\nclient_id = '=1+1'", "not a Client ID"},
		{ports + client + "own_prefixes = ['203.0.113.0/28']", "either enrolled or configured by hand"},
		{ports + client + "servers = ['192.0.2.130:8060']", "no port"},
		{ports + client + "servers = ['192.0.2.300']", "neither an IP address nor a DNS name"},
		{ports + client + "servers = ['192.0.02.1']", "leading zero"},
		{ports + client + "servers = [" + strings.Repeat("'192.0.2.1', ", 65) + "]", "at most 64"},
		{ports + client + "link = [" + strings.Repeat("{interface = 'eth0'}, ", 9) + "]", "at most 8"},
		{ports + client + "max_servers = 0", "use 1 to 8"},
		{ports + client + "keepalive = '0s'", "out of range"},
		{"[dataplane]\ninterfaces = ['a', 'b']\n" + client[:9] + " #!" + client[9:], "add an [[overlay.link]]"},
		{ports + client + "[[overlay.link]]\ninterface = 'eth1'", "dataplane.interfaces"},
		{ports + client + "[[overlay.link]]\ninterface = 'eth0'\npreference = 0", "use 1 to 255"},

		{companion + "companion = '198.51.100.0/24'\nprefixes = ['203.0.113.0/25']", "give each instance its own"},
		{theirs + "companion = '2001:db8:9::/48'", "no IPv6 locator"},
		{theirs + "companion = '203.0.113.0/25'", "tunnelled to itself"},
		{theirs + "companion = '198.51.100.4/32'", "no room"},
		{theirs + "companion = '192.0.2.128/25'", "own locator"},
	} {
		failsWith(t, test.text, test.want)
		if _, err := Parse("cairn.toml", []byte(test.text)); strings.Contains(fmt.Sprint(err), "hunter2") {
			t.Errorf("the secret is in %q", err)
		}
	}
}

func TestRoleDefaults(t *testing.T) {
	c := mustParse(t, ports+server+speaker+toRelay+"asn = 1\n"+peer+"[[bgp.neighbor]]\naddress = '192.0.2.9'\nkind = 'relay'\nasn = 1\nhold_time = '90s'")
	for i, want := range []time.Duration{9 * time.Second, 90 * time.Second, 90 * time.Second} {
		if n := c.BGP.Neighbors[i]; time.Duration(n.HoldTime) != want {
			t.Errorf("the hold time of %s is %s, want %s", n.Address, n.HoldTime, want)
		}
	}
	if links := mustParse(t, ports+client).Overlay.Links; !slices.Equal(links, []Link{{"eth0", 128}}) {
		t.Errorf("the links of a Client with one interface: %v", links)
	}
	for text, want := range map[string]uint32{server: 0xc0000282, server + speaker: 0xc0000201, server + "id = 7\n" + speaker: 7, client: 0} {
		if id := mustParse(t, ports+text).OverlayID(); id != want {
			t.Errorf("the ID is %#x, want %#x, for\n%s", id, want, text)
		}
	}
	idAt := func(locator string) uint32 {
		return mustParse(t, ports+strings.Replace(server, "192.0.2.130", locator, 1)).OverlayID()
	}
	if a, b := idAt("2001:db8:1::"), idAt("2001:db8:2::"); a == b || a == 0 {
		t.Errorf("IPv6 locators that end alike give the IDs %d and %d", a, b)
	}
}

func TestWhatARoleCanReload(t *testing.T) {
	const link = "[[overlay.link]]\ninterface = 'eth0'\npreference = 1"
	for _, test := range []struct{ from, to, want string }{
		{"", relay, ""},
		{"", server, "overlay.role"},
		{client, "", "overlay.role"},
		{server, server + "relays = ['192.0.2.1']\nspread = true\nredirect = 'off'\n[[overlay.client]]\nprefixes = ['203.0.113.0/28']\nlocator = '198.51.100.7:9'", ""},
		{client, client + "servers = ['server.example']", ""},
		{client, strings.Replace(client, "hunter2", "hunter3", 1) + link, "overlay.secret overlay.link.preference"},
	} {
		changes := Diff(mustParse(t, ports+test.from), mustParse(t, ports+test.to))
		if got := strings.Join(NeedRestart(changes), " "); got != test.want || len(changes) == 0 || strings.Contains(fmt.Sprint(changes), "hunter") {
			t.Errorf("%v needs a restart for %q, want %q", changes, got, test.want)
		}
	}
}
