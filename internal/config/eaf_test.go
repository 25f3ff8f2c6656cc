package config_test

import (
	"strings"
	"testing"

	"cairn/internal/config"
)

func TestEAFFaults(t *testing.T) {
	const valid = `
[dataplane]
interfaces = ["core0", "lan0"]
[[route]]
prefix = "198.18.1.0/24"
via = ["192.0.2.2"]
[eaf]
etr = "192.0.2.4"
interfaces = ["core0"]
[[eaf.mapping]]
prefix = "198.18.0.0/24"
etr = "192.0.2.132"
[[eaf.mapping]]
prefix = "198.18.1.0/24"
etr = "192.0.2.4"
encapsulation = "ip"
`
	c, err := config.Parse("cairn.toml", []byte(valid))
	if err != nil {
		t.Fatal(err)
	}
	if c.EAF.MinCoreMTU != 1470 || c.EAF.Mappings[0].Encapsulation != config.EAFInHeader || !c.AcceptsEAF("core0") || c.AcceptsEAF("lan0") {
		t.Errorf("read as %+v", c.EAF)
	}
	for _, c := range []struct{ from, to, want string }{
		{"2.4", "2.5", "cairn.toml:8: "},
		{"2.132", "2.135", "a multiple of 4, such as 192.0.2.132"},
		{"192.0.2.132", "2001:db8::4", "only IPv4"},
		{"192.0.2.132", "240.0.0.4", "not routable"},
		{"198.18.0.0/24", "2001:db8::/48", "only IPv4"},
		{"198.18.0.0/24", "198.18.1.0/24", "a [[route]] has the same prefix"},
		{`"ip"`, `"gre"`, `use "eaf" or "ip"`},
		{`["core0"]`, `["eth9"]`, "add it to dataplane.interfaces"},
		{"[eaf]", "[eaf]\nmin_core_mtu = 0", "out of range"},
		{"[eaf]", "[overlay]\nrole = 'relay'\nlocators = ['192.0.2.1']\nprefixes = ['198.18.0.0/25']\n[eaf]", "overlaps a virtual prefix"},
	} {
		_, err := config.Parse("cairn.toml", []byte(strings.Replace(valid, c.from, c.to, 1)))
		if err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s: got %v, want %q", c.to, err, c.want)
		}
	}
}
