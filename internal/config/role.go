package config

import (
	"maps"
	"slices"
	"strings"
	"time"
)

// servingHoldTime is the default on sessions that carry this node's Clients'
// prefixes. It is less than a Client's keepalive, so that the Relays doubt a
// silent Server before its Clients turn up at another.
const servingHoldTime = Duration(9 * time.Second)

var (
	infrastructure = []Role{RoleRelay, RoleServer, RoleGateway}
	relaying       = []Role{RoleRelay, RoleGateway}
	serving        = []Role{RoleServer, RoleGateway}
	joining        = []Role{RoleClient}
)

// roleKeys has the keys of [overlay] that only some roles take.
var roleKeys = map[string][]Role{
	"id": infrastructure, "locators": infrastructure, "spread": infrastructure,
	"mapping": relaying, "companion": relaying,
	"relays": serving, "lease": serving, "client": serving,
	"servers": joining, "client_id": joining, "secret": joining, "own_prefixes": joining,
	"max_servers": joining, "keepalive": joining, "host": joining, "link": joining,
}

// fitRole does what depends on which keys the file has, and not on their values
// alone: it refuses another role's keys, and sets the role's own defaults.
func (c *Config) fitRole(file map[string]any) *fault {
	o := c.Overlay
	if o == nil {
		return nil
	}
	if f := oneOf("overlay.role", o.Role, RoleRelay, RoleServer, RoleClient, RoleGateway); f != nil {
		return f
	}
	written, _ := file["overlay"].(map[string]any) // bind has checked every shape
	for _, key := range slices.Sorted(maps.Keys(written)) {
		if roles, limited := roleKeys[key]; limited && !slices.Contains(roles, o.Role) {
			return faultf(join("overlay", key), nil, "not for a %s, only for a %s; remove it, or change overlay.role", o.Role, either(roles))
		}
	}
	if written["id"] != nil && o.GivenID == 0 {
		return badID(0).under("overlay")
	}
	if o.Role.Serves() && c.BGP != nil {
		section, _ := file["bgp"].(map[string]any)
		neighbors, _ := section["neighbor"].([]any)
		for i, neighbor := range neighbors {
			if keys, _ := neighbor.(map[string]any); keys["hold_time"] == nil && c.BGP.Neighbors[i].Kind == KindRelay {
				c.BGP.Neighbors[i].HoldTime = servingHoldTime
			}
		}
	}
	return nil
}

func either(roles []Role) string {
	names := make([]string, len(roles))
	for i, role := range roles {
		names[i] = string(role)
	}
	return strings.Join(names, " or a ")
}
