package config

import (
	"slices"
	"strings"
	"testing"
)

const (
	aptNode   = ports + "[apt]\naddresses = ['192.0.2.1']\nanycast = ['192.0.2.100']\n"
	aptRouter = aptNode + "role = 'tunnel-router'\nmappers = ['192.0.2.2']\n"
	aptMapper = aptNode + "role = 'mapper'\nrouters = ['192.0.2.0/24']\n"
	aptKey    = "key = 'AQAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA='\n"
	aptUser   = "[[apt.mapping]]\nprefix = '198.51.100.0/24'\n"
	aptETR    = "etrs = [{address = '192.0.2.5'}]\n"
)

func TestAPTErrors(t *testing.T) {
	for _, test := range []struct{ text, want string }{
		{aptNode + "role = 'itr'", `use "tunnel-router" or "mapper"`},
		{aptRouter + "ttl = '5s'", "only for a mapper"},
		{aptMapper + "cache_size = 5", "only for a tunnel-router"},
		{aptNode + "role = 'tunnel-router'\nmappers = []", "none is given"},
		{aptNode + "role = 'tunnel-router'\nmappers = ['2001:db8::1']", "no IPv6 address"},
		{aptNode + "role = 'tunnel-router'\nmappers = ['192.0.2.1']", "this node's alone"},
		{aptNode + "role = 'mapper'\nrouters = []", "none is given"},
		{ports + "[apt]\nrole = 'mapper'\nanycast = []\naddresses = ['192.0.2.1', '192.0.2.2']", "already the IPv4 address"},
		{aptRouter + "cache_size = 0", "out of range"},
		{aptRouter + "user_interfaces = ['eth1']", "dataplane.interfaces"},
		{aptRouter + "user_interfaces = ['eth0']\nborder_interfaces = ['eth0']", "keep it in one list"},
		{aptRouter + "[[apt.user]]\nprefix = '192.0.2.0/25'", "holds the transit address 192.0.2.1"},
		{aptMapper + "refresh = '169h'", "out of range"},
		{aptMapper + aptUser + aptETR + "key = 'AQ=='", "not a public key"},
		{aptMapper + aptUser + aptETR + aptKey + "ttl_hours = 71", "use at least 72"},
		{aptMapper + aptUser + aptKey + "etrs = []", "1 to 64"},
		{aptMapper + aptUser + aptKey + "etrs = [{address = '198.51.100.1'}]", "tunnelled to itself"},
		{aptMapper + aptUser + aptKey + "etrs = [{address = '192.0.2.5'}, {address = '192.0.2.5'}]", "same address"},
	} {
		failsWith(t, test.text, test.want)
	}
}

func TestWhatAMapperReloads(t *testing.T) {
	old := aptMapper + aptUser + aptKey + aptETR
	for next, want := range map[string][]string{
		strings.NewReplacer("'AQ", "'Ag", "2.5", "2.6").Replace(old): nil,
		aptMapper + "refresh = '1h'\nmax_pins = 9":                   nil,
		aptMapper + "ttl = '9s'":                                     nil,
		strings.Replace(aptMapper, "2.100", "2.101", 1):              {"apt.anycast"},
		ports: {"apt"},
	} {
		before, err := Parse("old", []byte(old))
		after, nextErr := Parse("next", []byte(next))
		if err != nil || nextErr != nil {
			t.Fatal(err, nextErr)
		}
		if changes := Diff(before, after); len(changes) == 0 || !slices.Equal(NeedRestart(changes), want) {
			t.Errorf("of %v, %v need a restart; want %v", changes, NeedRestart(changes), want)
		}
	}
}
