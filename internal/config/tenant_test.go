package config_test

import (
	"strings"
	"testing"

	"cairn/internal/config"
)

func TestTenantFaults(t *testing.T) {
	const valid = `
[dataplane]
interfaces = ["core0", "red0", "blue0"]
[[ila.domain]]
sir = "2001:db8:5::/64"
typed = true
[[ila.tenant]]
vnid = 1
ipv4 = "198.18.0.0/15"
ipv6 = "2001:db8:101::/96"
interfaces = ["red0"]
outside = ["::/0"]
groups = ["ff05::7"]
[[ila.tenant.system]]
address = "198.18.0.11"
[[ila.tenant.alias]]
ipv4 = "198.18.1.1"
address = "2001:db8:5:0:2000::1"
[[ila.tenant]]
vnid = 2
ipv4 = "198.18.0.0/15"
ipv6 = "2001:db8:102::/96"
interfaces = ["blue0"]
`
	if _, err := config.Parse("cairn.toml", []byte(valid)); err != nil {
		t.Fatal(err)
	}
	_, tenants, _ := strings.Cut(valid, "typed = true\n")
	for _, c := range []struct{ from, to, want string }{
		{"typed = true", "", "need typed identifiers"},
		{"vnid = 2", "vnid = 1", "the same vnid"},
		{"vnid = 2", "vnid = 268435456", "out of range"},
		{"vnid = 2", "vnid = 2\nsir = '2001:db8:6::/64'", "no [[ila.domain]] has this sir"},
		{"102::/96", "101::/96", "already the prefix of VNID 1"},
		{"102::/96", "102::/64", "write an IPv6 /96"},
		{"102::/96", "5::/96", "inside a SIR prefix"},
		{`["blue0"]`, `["red0"]`, "already in VNID 1"},
		{`["blue0"]`, `["eth9"]`, "add it to dataplane.interfaces"},
		{`["red0"]`, `["red0", "core0"]`, "its interface is not clear"},
		{"[[ila.domain]]", "[ila]\nuntrusted = ['red0']\n[[ila.domain]]", "checked already"},
		{tenants, "[ila]\nuntrusted = ['core0']", "no tenant to guard"},
		{"::/0", "0.0.0.0/0", "[[ila.tenant.alias]]"},
		{"ff05::7", "ff02::7", "no identifier holds it"},
		{"ff05::7", "ff35::7", "no identifier holds it"},
		{"198.18.0.11", "192.0.2.11", "outside the tenant's"},
		{"198.18.0.11", "198.19.0.0", "ends in 0000"},
		{"198.18.1.1", "198.18.0.11", "a tenant system has this address"},
	} {
		_, err := config.Parse("cairn.toml", []byte(strings.Replace(valid, c.from, c.to, 1)))
		if err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("with %q: got %v, want %q", c.to, err, c.want)
		}
	}
}
