package config

import (
	"os"
	"slices"
	"strings"
	"testing"
)

const (
	diffPorts = "dataplane.interfaces = ['a']\n"
	diffBGP   = diffPorts + "[bgp]\nasn = 64500\nrouter_id = '192.0.2.1'\n[[bgp.neighbor]]\naddress = '192.0.2.2'\nasn = 64501\n"
)

func TestDiff(t *testing.T) {
	route := func(prefix, via string) string { return "[[route]]\nprefix = '" + prefix + "'\nvia = [" + via + "]\n" }
	one, two := route("198.18.1.0/24", "'192.0.2.2'"), route("198.18.2.0/24", "'192.0.2.2'")
	for name, c := range map[string]struct {
		old, next string
		want      []Change
		restart   []string
	}{
		"order and written defaults": {old: diffPorts + one + two, next: diffPorts + "dataplane.busy_poll = true\ndataplane.cpus = []\n" + two + one},
		"entries": {old: diffPorts + one, next: diffPorts + two, want: []Change{
			{Key: "route", Entry: "198.18.2.0/24", Action: Added}, {Key: "route", Entry: "198.18.1.0/24", Action: Removed},
		}},
		"key of an entry": {old: diffPorts + one, next: diffPorts + route("198.18.1.0/24", "'192.0.2.2', '192.0.2.3'"), want: []Change{
			{"route.via", "198.18.1.0/24", Changed, "192.0.2.2", "192.0.2.2, 192.0.2.3"},
		}},
		"whole section": {old: diffPorts, next: diffBGP, want: []Change{{Key: "bgp", Action: Added}}},
		"password": {old: diffBGP + "password = 'one'", next: diffBGP + "password = 'two'", want: []Change{
			{"bgp.neighbor.password", "192.0.2.2", Changed, redacted, redacted},
		}},
		"fixed keys": {
			old: diffBGP, next: "log.level = 'warn'\ndataplane.idle = 'spin'\n" + strings.Replace(diffBGP, "64500", "64502", 1),
			want: []Change{
				{"log.level", "", Changed, "info", "warn"}, {"dataplane.idle", "", Changed, "sleep", "spin"}, {"bgp.asn", "", Changed, "64500", "64502"},
			},
			restart: []string{"dataplane.idle", "bgp.asn"},
		},
	} {
		got := Diff(mustParse(t, c.old), mustParse(t, c.next))
		if restart := NeedRestart(got); !slices.Equal(got, c.want) || !slices.Equal(restart, c.restart) {
			t.Errorf("%s: got %v and a restart for %v, want %v and %v", name, got, restart, c.want, c.restart)
		}
	}
}

func TestRestartKeysExistAndAreInTheManual(t *testing.T) {
	manual, err := os.ReadFile("../../docs/configuration.md")
	if err != nil {
		t.Fatal(err)
	}
	_, reloading, _ := strings.Cut(string(manual), "\n## Reloading\n")
	for _, key := range restartOnly {
		if !slices.ContainsFunc(knownKeys(), func(k knownKey) bool { return join(k.section, k.name) == key }) {
			t.Errorf("%s is not a key", key)
		}
		if !strings.Contains(reloading, "`"+key+"`") && !strings.Contains(reloading, "`["+key+"]`") {
			t.Errorf("the manual does not say that %s needs a restart", key)
		}
	}
}

func TestMetricsAddress(t *testing.T) {
	for address, valid := range map[string]bool{
		"127.0.0.1:9806": true, "[::1]:9806": true, ":9806": true, "localhost:9806": true,
		"9806": false, "127.0.0.1": false, "127.0.0.1:0": false, ":65536": false, "http://127.0.0.1:9806": false, "example.net:9806": false,
	} {
		if _, err := Parse("f", []byte(diffPorts+"api.metrics = '"+address+"'")); (err == nil) != valid {
			t.Errorf("%s: %v", address, err)
		}
	}
}
