package config

import (
	"slices"
	"strings"
)

// restartOnly has the keys, and the whole sections, that a running daemon
// cannot change. A section that is added or removed whole changes no key.
var restartOnly = []string{
	"state_dir",
	"api.socket",
	"api.group",
	"log.format",
	"dataplane",
	"bgp.asn",
	"bgp.router_id",
	"bgp.port",
	"bgp.listen",
	"bgp.restart_time",
	"overlay.role",
	"overlay.id",
	"overlay.client_id",
	"overlay.secret",
	"overlay.own_prefixes",
	"overlay.host",
	"overlay.link",
}

// NeedRestart returns the keys of the changes that a reload cannot apply.
func NeedRestart(changes []Change) (keys []string) {
	for _, c := range changes {
		covers := func(key string) bool { return c.Key == key || strings.HasPrefix(c.Key, key+".") }
		if (slices.ContainsFunc(restartOnly, covers) || fixedInAPT(c.Key)) && !slices.Contains(keys, c.Key) {
			keys = append(keys, c.Key)
		}
	}
	return keys
}
