package config

import "net/netip"

// APT configures a tunnel router or a default mapper of draft-jen-apt-00.
type APT struct {
	Role      APTRole      `toml:"role,required"`
	Addresses []netip.Addr `toml:"addresses,required"` // this node's own in transit space, one of each family at most
	Anycast   []netip.Addr `toml:"anycast,required"`   // shared by the mappers, one of each family at most

	UserInterfaces   []string `toml:"user_interfaces"`
	BorderInterfaces []string `toml:"border_interfaces"`

	// A tunnel router's.
	Mappers   []netip.Addr `toml:"mappers"` // their own addresses
	CacheSize int          `toml:"cache_size"`
	Users     []APTUser    `toml:"user"`

	// A mapper's.
	Routers           []netip.Prefix `toml:"routers"` // hold the tunnel routers that it serves
	TTL               Duration       `toml:"ttl"`     // of the cache entries that it hands out
	Retry             Duration       `toml:"retry"`   // time till retry
	Refresh           Duration       `toml:"refresh"` // between announcements of Mappings
	Prefer            []netip.Prefix `toml:"prefer"`  // ETRs, best first
	RequireSignatures bool           `toml:"require_signatures"`
	MaxPins           int            `toml:"max_pins"`
	Mappings          []APTMapping   `toml:"mapping"`
}

// APTRole is a node's part in APT.
type APTRole string

// Values of APT.Role.
const (
	APTTunnelRouter APTRole = "tunnel-router"
	APTMapper       APTRole = "mapper"
)

// APTUser is a user network behind this tunnel router.
type APTUser struct {
	Prefix  netip.Prefix `toml:"prefix,required"`
	KeyFile string       `toml:"key_file"` // see ReadPrivateKey; empty leaves failure messages unsigned
}

// APTMapping is a mapping that this mapper originates.
type APTMapping struct {
	Prefix   netip.Prefix `toml:"prefix,required"`
	Key      PublicKey    `toml:"key,required"`
	TTLHours uint16       `toml:"ttl_hours"`
	ETRs     []APTETR     `toml:"etrs,required"`
}

// APTETR is one way into a user network. The lowest priority is the best.
type APTETR struct {
	Address  netip.Addr `toml:"address,required"`
	Priority uint16     `toml:"priority"`
}

// IsMapper reports whether the node is a default mapper. The section may be nil.
func (a *APT) IsMapper() bool { return a != nil && a.Role == APTMapper }
