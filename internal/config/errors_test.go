package config

import (
	"fmt"
	"strings"
	"testing"
)

func TestErrors(t *testing.T) {
	const (
		route    = ports + "[[route]]\n"
		toDoc    = route + "prefix = '198.51.100.0/24'\n"
		ep       = ports + relay + "[[overlay.mapping]]\n"
		neighbor = ports + speaker + peer
		mapping  = "[[ila.mapping]]\naddress = '2001:db8:5::1'\n"
		second   = "[[ila.domain]]\nsir = '2001:db8:6::/64'\n"
	)
	for _, test := range []struct{ text, want string }{
		{"", "dataplane.interfaces: no interface is named"},
		{"[dataplane]\ninterface = ['eth0']", "dataplane.interface: unknown key; remove it, or use the nearest known one, dataplane.interfaces"},
		{ports + "Mode = 'copy'", "nearest known one, dataplane.mode"},
		{ports + "state_dir = '/x'", "state_dir belongs at the top of the file"},
		{ports + "[[routes]]", "nearest known one, route"},
		{ports + speaker + "[[bgp.neighbour]]", "nearest known one, bgp.neighbor"},
		{ports + speaker + "hold_time = '9s'", "hold_time belongs in the section bgp.neighbor"},
		{ports + `"a\n\u001b" = 1`, `dataplane.a\n\x1b: unknown key`},
		{ports + "[route]", "write [[route]]"},
		{ports + "[[bgp]]", "write [bgp]"},
		{ports + "mode = copy", `mode = copy: `},
		{ports + "mode = “copy”", "curly quotes"},
		{ports + "interfaces = ['eth1']", "keep only one"},
		{ports + "# caf\xe9", "save the file as UTF-8"},
		{ports + "mode = 'fast'", `dataplane.mode = "fast": not a known value; use "auto", "zero-copy", "copy" or "generic"`},
		{ports + domain + "[ila]\nshared = ['2001:db8:6::1/128']", "outside every SIR prefix"},
		{ports + "[ila]\nmove_overlap = '1500ms'", "use whole seconds"},
		{ports + "mode = 1", "must be text"},
		{ports + "cpus = 2", "dataplane.cpus = 2: must be a list"},
		{ports + "cpus = [\n1,\n1, #!\n2]", "dataplane.cpus = 1: listed twice"},
		{ports + "cpus = [-1]", "out of range"},
		{ports + "ring_size = 1000", "not a power of two"},
		{ports + "ring_size = 0", "use 64 to 32768"},
		{ports + "icmp_rate = '5'", "not a whole number"},
		{ports + "busy_poll = 'yes'", "true or false"},
		{"[dataplane]\ninterfaces = ['eth0, eth1']", "not an interface name"},
		{"[dataplane]\ninterfaces = [" + strings.Repeat("'e',", 64) + "]", "at most 63"},
		{ports + "[api]\nsocket = ''", "not a usable path"},

		{route + "prefix = '198.51.100.7/24'", `route.prefix = "198.51.100.7/24": host bits are set; write 198.51.100.0/24`},
		{route + "prefix = '198.51.100.7'", "no length"},
		{route + "prefix = '198.51.100.0/33'", "from 0 to 32"},
		{route + "prefix = '198.051.100.0/24'", "leading zero"},
		{route + "prefix = '::ffff:198.51.100.0/120'", "IPv4-mapped"},
		{route + "prefix = 'ff02::/16'", "never forwarded"},
		{route + "type = 'blackhole'\nprefix = '::/0'\n[[route]] #!\ntype = 'blackhole'", "route.prefix: missing"},
		{toDoc, "leads nowhere"},
		{toDoc + "via = ['fe80::1%eth0']", "a zone"},
		{toDoc + "via = ['fe80::1']", "add interface"},
		{toDoc + "via = ['192.0.2.2/24']", "not a prefix"},
		{toDoc + "via = ['224.0.0.1']", "not routable"},
		{toDoc + "interface = 'eth1'", "dataplane.interfaces"},
		{toDoc + "via = ['192.0.2.2']\ntype = 'blackhole'", "no next hop"},
		{toDoc + "type = 'blackhole'\n[[route]]\nvia = ['192.0.2.2']\nprefix = '198.51.100.0/24'", "an earlier [[route]]"},
		{"route = [\n{prefix = '::/0', type = 'blackhole'},\n{prefix = '::/1', type = 'x'}, #!\n]\n" + ports, `route.type = "x"`},

		{ports + "[overlay]\nlocators = ['192.0.2.1']\nprefixes = ['2001:db8::/32']\nrole = 'hub'", `use "relay", "server", "client" or "gateway"`},
		{ports + "[overlay]\nrole = 'relay'\nlocators = ['192.0.2.1']\nprefixes = ['2001:db8::/32', '2001:db8::/40']", "overlaps"},
		{ports + "[overlay]\nrole = 'relay'\nprefixes = ['192.0.2.0/24']\nlocators = ['192.0.2.1']", "inside the virtual prefix"},
		{ports + relay + "path_mtu = 576", "use 1280 to 65535"},
		{ep + "servers = ['192.0.2.130']\nprefix = '203.0.112.0/23'", "outside every virtual prefix"},
		{ep + "prefix = '203.0.113.0/28'\nservers = []", "at least one Server"},
		{ep + "prefix = '203.0.113.0/28'\nservers = ['2001:db8::2']", "no IPv6 locator"},
		{ep + "prefix = '203.0.113.0/28'\nservers = ['192.0.2.129']", "own locator"},
		{ep + "prefix = '203.0.113.0/28' #!\nservers = ['192.0.2.130']\n[[route]]\nprefix = '203.0.113.0/28'", "a [[route]] has the same"},

		{ports + "[[ila.domain]]\nsir = '2001:db8::/48'", "IPv6 /64"},
		{ports + domain + "checksum = 'none'", `"adj-transport"`},
		{ports + domain + domain, "already a SIR prefix"},
		{ports + domain + "locators = ['2001:db8:a::/64']\n" + second + "locators = ['2001:db8:a::/64']", "already a locator"},
		{ports + domain + "[[route]]\ntype = 'blackhole'\nprefix = '2001:db8:5::/64'", "also an ILA prefix"},
		{ports + "[[ila.mapping]]\nlocator = '2001:db8:a::/64'\naddress = '2001:db8:5::1'", "outside every SIR prefix"},
		{ports + domain + "[[ila.mapping]]\nlocator = '2001:db8:a::/64'\naddress = '2001:db8:5::1:0'", "ends in 0000"},
		{ports + domain + "[[ila.mapping]]\nlocator = '2001:db8:a::/64'\naddress = '2001:db8:5:0:1000::1'", "C-bit"},
		{ports + domain + "typed = true\n[[ila.mapping]]\nlocator = '2001:db8:a::/64'\naddress = '2001:db8:5::1'", "interface identifier"},
		{ports + domain + "typed = true\n[[ila.mapping]]\nlocator = '2001:db8:a::/64'\naddress = '2001:db8:5:0:c000::1'", "type 6 is reserved"},
		{ports + domain + "aliases = ['2001:db8:6::/64']\nlocators = ['2001:db8:a::/64', '2001:db8:a:1::/64']", "a locator of the alias"},
		{ports + domain + mapping + "locators = ['2001:db8:a::/64', '2001:db8:a::/64']", "listed twice"},
		{ports + domain + "aliases = ['2001:db8:6::/64']\n" + mapping + "locator = '2001:db8:a:1::/64'", "a multiple of 2"},
		{ports + domain + "addresses = ['2001:db8:5::1']", "give this node a locator"},
		{ports + domain + "[[ila.nonlocal]]\naddress = '2001:db8:9::1'\nidentifier = '2001:db8:5:0:a000:0:1:0'", "no typed domain"},
		{ports + domain + "typed = true\n[[ila.nonlocal]]\naddress = '2001:db8:9::1'\nidentifier = '2001:db8:5:0:a000::1'", "make it 0"},
		{ports + domain + "[[ila.network]]\nprefix = '2001:db8::/40'", "overlaps 2001:db8:5::/64"},
		{ports + "[[ila.network]]\nprefix = '2001:db8::/40'\nchecksum = 'neutral-map'", "no room for a C-bit"},
		{ports + "[[ila.network]]\nprefix = '2001:db8::/40'\n[[ila.network.mapping]]\nlocator = '2001:db8:a00::/64'\nprefix = '2001:db8:100::/64'", "within 2001:db8::/40"},
		{ports + domain + mapping + "locator = '2001:db8:5::/64'", "it is a SIR prefix"},
		{ports + domain + "locators = ['2001:db8:a::/64']\n" + mapping + "locator = '2001:db8:a::/64'", "this node's own"},
		{ports + domain + second + mapping + "locator = '2001:db8:a::/64'\n[[ila.mapping]]\naddress = '2001:db8:6::1'\nlocator = '2001:db8:a::/64'", "already a locator"},

		{ports + "[bgp]\nasn = 1\nrouter_id = '2001:db8::1'", "not a router ID"},
		{ports + "[bgp]\nrouter_id = '192.0.2.1'\nasn = 23456", "reserved"},
		{ports + speaker + "port = 70000", "above 65535"},
		{neighbor + "hold_time = 90", `hold_time = 90: not a duration`},
		{neighbor + "hold_time = '2s'", `from "3s"`},
		{neighbor + "kind = 'server'", "add an [overlay]"},
		{neighbor + "kind = 'ila'", "add an [[ila.domain]]"},
		{ports + speaker + "[[bgp.neighbor]]\naddress = '192.0.2.2'\nkind = 'relay'\nasn = 64501", "iBGP"},
		{ports + relay + speaker + "[[bgp.neighbor]]\nasn = 1\nkind = 'server'\naddress = '2001:db8::2'", "or set locator"},
		{neighbor + "locator = '192.0.2.9'", "only a Server"},
		{neighbor + "local_address = '2001:db8::1'", "peer's family"},
		{neighbor + "ttl_security = 1\nmultihop = 2", "remove one"},
		{ports + speaker + "listen = ['::']\n" + peer + "passive = true", "nothing listens"},
		{neighbor + "[[bgp.neighbor]]\nasn = 1\naddress = '192.0.2.2'", "an earlier [[bgp.neighbor]]"},
	} {
		failsWith(t, test.text, test.want)
	}
}

// failsWith wants an error that names the line that ends in #!, or else the last.
func failsWith(t *testing.T, text, want string) {
	t.Helper()
	before, _, _ := strings.Cut(strings.TrimSuffix(text, "\n"), "#!")
	where := fmt.Sprintf("cairn.toml:%d: ", 1+strings.Count(before, "\n"))
	_, err := Parse("cairn.toml", []byte(text))
	if got := fmt.Sprint(err); !strings.HasPrefix(got, where) || !strings.Contains(got, want) || strings.Contains(got, "\n") {
		t.Errorf("for\n%s\nthe error is %q, want one line with %q and %q", text, got, where, want)
	}
}

func TestLoadNamesAnUnreadableFile(t *testing.T) {
	for _, path := range []string{t.TempDir(), t.TempDir() + "/absent.toml"} {
		if _, err := Load(path); strings.Count(fmt.Sprint(err), path) != 1 {
			t.Errorf("loading %s gave %v", path, err)
		}
	}
}
