// Package config reads and validates Cairn's TOML configuration. A Config
// from Load or Parse has its defaults filled in and is consistent as a whole.
// docs/configuration.md describes every key.
package config

import (
	"net/netip"

	"cairn/internal/ila"
)

// Limits and defaults that other packages also need.
const (
	MaxInterfaces   = 63
	DefaultSocket   = "/run/cairn/cairn.sock"
	DefaultStateDir = "/var/lib/cairn"
)

// Config is a whole configuration file.
type Config struct {
	StateDir  string    `toml:"state_dir"`
	API       API       `toml:"api"`
	Log       Log       `toml:"log"`
	Dataplane Dataplane `toml:"dataplane"`
	Routes    []Route   `toml:"route"`
	BGP       *BGP      `toml:"bgp"`     // nil without the section
	Overlay   *Overlay  `toml:"overlay"` // nil without the section
	ILA       ILA       `toml:"ila"`
	EAF       *EAF      `toml:"eaf"` // nil without the section
	APT       *APT      `toml:"apt"` // nil without the section
}

// API says where the daemon answers its command line, and Prometheus.
type API struct {
	Socket  string `toml:"socket"`
	Group   string `toml:"group"`   // of the socket; empty for the daemon's own
	Metrics string `toml:"metrics"` // host and port; empty is off
}

// Log says what is logged, and how.
type Log struct {
	Level  string `toml:"level"` // debug, info, warn or error
	Format string `toml:"format"`
}

// Values of Log.Format.
const (
	FormatConsole = "console"
	FormatJSON    = "json"
)

// Dataplane names the ports and shapes the workers.
type Dataplane struct {
	Interfaces []string `toml:"interfaces"`
	CPUs       []int    `toml:"cpus"` // empty: one worker on the last allowed CPU
	Mode       string   `toml:"mode"`
	Idle       string   `toml:"idle"`
	BusyPoll   *bool    `toml:"busy_poll"` // nil means on
	RingSize   int      `toml:"ring_size"`
	ICMPRate   int      `toml:"icmp_rate"` // errors a second for each worker
}

// Values of Dataplane.Mode.
const (
	ModeAuto     = "auto"
	ModeZeroCopy = "zero-copy"
	ModeCopy     = "copy"
	ModeGeneric  = "generic"
)

// Values of Dataplane.Idle.
const (
	IdleSleep = "sleep"
	IdleSpin  = "spin"
)

// Route is a static route.
type Route struct {
	Prefix    netip.Prefix `toml:"prefix,required"`
	Via       []netip.Addr `toml:"via"`       // of either family
	Interface string       `toml:"interface"` // for a link-local via; alone, an on-link route
	Type      RouteType    `toml:"type"`
}

// RouteType is what a static route does with a packet.
type RouteType string

// Values of Route.Type.
const (
	RouteUnicast     RouteType = "unicast"
	RouteBlackhole   RouteType = "blackhole"
	RouteUnreachable RouteType = "unreachable"
)

// BGP configures the embedded speaker.
type BGP struct {
	ASN         uint32       `toml:"asn,required"`
	RouterID    netip.Addr   `toml:"router_id,required"`
	Port        uint16       `toml:"port"`
	Listen      []netip.Addr `toml:"listen"` // empty: every address
	RestartTime Duration     `toml:"restart_time"`
	Neighbors   []Neighbor   `toml:"neighbor"`
}

// Neighbor is one BGP peer.
type Neighbor struct {
	Address         netip.Addr   `toml:"address,required"`
	ASN             uint32       `toml:"asn,required"`
	Kind            NeighborKind `toml:"kind"`
	Locator         netip.Addr   `toml:"locator"` // KindServer and KindRelay; Address unless set
	LocalAddress    netip.Addr   `toml:"local_address"`
	Port            uint16       `toml:"port"`
	Password        Secret       `toml:"password"`
	TTLSecurity     uint8        `toml:"ttl_security"` // most hops to the peer; 0 is off
	Multihop        uint8        `toml:"multihop"`     // eBGP TTL; 0 is directly connected
	MaxPrefixes     uint32       `toml:"max_prefixes"` // 0 is no limit
	HoldTime        Duration     `toml:"hold_time"`
	Passive         bool         `toml:"passive"`
	GracefulRestart *bool        `toml:"graceful_restart"` // nil means on
}

// NeighborKind sets a peer's import and export policy.
type NeighborKind string

// Values of Neighbor.Kind.
const (
	KindTransit NeighborKind = "transit"
	KindServer  NeighborKind = "server"
	KindRelay   NeighborKind = "relay"
	KindILA     NeighborKind = "ila"
	KindMapper  NeighborKind = "mapper"
	KindEAF     NeighborKind = "eaf"
)

// ILA configures Identifier-Locator Addressing.
type ILA struct {
	Shared      []netip.Prefix `toml:"shared"`
	Untrusted   []string       `toml:"untrusted"` // interfaces from which no tenant's source is believed
	MoveOverlap Duration       `toml:"move_overlap"`

	Domains   []Domain     `toml:"domain"`
	Mappings  []ILAMapping `toml:"mapping"`
	Tenants   []Tenant     `toml:"tenant"`
	NonLocals []NonLocal   `toml:"nonlocal"`
	Networks  []Network    `toml:"network"`
}

// Domain is one SIR prefix, with the locators of this node in it.
type Domain struct {
	SIR      netip.Prefix   `toml:"sir,required"`
	Checksum ila.Checksum   `toml:"checksum"`
	Locators []netip.Prefix `toml:"locators"`
	// Aliases are further SIR prefixes for the same identifiers: see AliasLocator.
	Aliases   []netip.Prefix `toml:"aliases"`
	Typed     bool           `toml:"typed"`     // identifiers have the formats of section 4.2
	Addresses []netip.Addr   `toml:"addresses"` // SIR addresses of this host's own programs
}

// ILAMapping is a SIR address and the locator where its identifier lives.
type ILAMapping struct {
	Address  netip.Addr     `toml:"address,required"`
	Locator  netip.Prefix   `toml:"locator"`
	Locators []netip.Prefix `toml:"locators"` // in place of Locator, to share load by flow
}

// DomainOf returns the index in Domains of the one whose SIR prefix holds addr.
func (c ILA) DomainOf(addr netip.Addr) (int, bool) {
	for i := range c.Domains {
		if c.Domains[i].SIR.Contains(addr) {
			return i, true
		}
	}
	return 0, false
}
