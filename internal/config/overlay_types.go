package config

import (
	"encoding/binary"
	"hash/crc32"
	"math"
	"net/netip"
)

// Overlay configures the IRON and AERO overlay. roleKeys says which role takes
// which key; the others keep their defaults.
type Overlay struct {
	Role          Role           `toml:"role,required"`
	GivenID       uint32         `toml:"id"`       // 0 unless set: use Config.OverlayID
	Locators      []netip.Addr   `toml:"locators"` // none on a Client
	Prefixes      []netip.Prefix `toml:"prefixes"` // the virtual prefixes; a Client may have none
	Encapsulation Encapsulation  `toml:"encapsulation"`
	PathMTU       int            `toml:"path_mtu"` // 0 when the operator vouches for none
	Redirect      Redirect       `toml:"redirect"`
	Spread        bool           `toml:"spread"`

	Relays []netip.Addr `toml:"relays"` // beside the BGP neighbours of KindRelay
	Lease  Duration     `toml:"lease"`

	Servers     []string       `toml:"servers"` // addresses or DNS names, best first
	ClientID    string         `toml:"client_id"`
	Secret      Secret         `toml:"secret"`
	OwnPrefixes []netip.Prefix `toml:"own_prefixes"` // in place of ClientID and Secret
	MaxServers  int            `toml:"max_servers"`
	Keepalive   Duration       `toml:"keepalive"`
	Host        bool           `toml:"host"`

	Mappings   []OverlayMapping `toml:"mapping"`
	Clients    []StaticClient   `toml:"client"`
	Links      []Link           `toml:"link"` // a Client has at least one, by default its only interface
	Companions []Companion      `toml:"companion"`
}

// Role is a node's part in the overlay.
type Role string

// Values of Overlay.Role.
const (
	RoleRelay   Role = "relay"   // joins the overlay to the Internet
	RoleServer  Role = "server"  // delegates prefixes to Clients, and carries their traffic
	RoleClient  Role = "client"  // joins an end-user network, or one host, to the overlay
	RoleGateway Role = "gateway" // a Relay and a Server in one
)

// Relays reports whether the role joins the overlay to the Internet.
func (r Role) Relays() bool { return r == RoleRelay || r == RoleGateway }

// Serves reports whether the role has Clients.
func (r Role) Serves() bool { return r == RoleServer || r == RoleGateway }

// Encapsulation is the outer header of tunnelled packets.
type Encapsulation string

// Values of Overlay.Encapsulation.
const (
	EncapsulationUDP Encapsulation = "udp"
	EncapsulationIP  Encapsulation = "ip"
)

// Redirect says where a shortened path ends.
type Redirect string

// Values of Overlay.Redirect.
const (
	RedirectClient Redirect = "client" // at the far Client, as in AERO
	RedirectServer Redirect = "server" // at the far Server, as in IRON
	RedirectOff    Redirect = "off"
)

// OverlayMapping is an end-user prefix and the Servers that reach it.
type OverlayMapping struct {
	Prefix  netip.Prefix `toml:"prefix,required"`
	Servers []netip.Addr `toml:"servers,required"`
}

// StaticClient is a Client that a Server knows without DHCPv6.
type StaticClient struct {
	Prefixes []netip.Prefix `toml:"prefixes,required"` // at most one of each family
	Locator  Endpoint       `toml:"locator,required"`
}

// Link is one of a Client's uplinks.
type Link struct {
	Interface  string `toml:"interface,required"`
	Preference uint8  `toml:"preference"` // the highest is used
}

// Companion maps another instance's virtual prefixes to its companion prefix
// (IRON, appendix A).
type Companion struct {
	Prefixes  []netip.Prefix `toml:"prefixes,required"`
	Companion netip.Prefix   `toml:"companion,required"`
}

// Anycast returns the address that the other instance's Relays share.
func (c Companion) Anycast() netip.Addr {
	if c.Companion.Addr().Is4() {
		return c.Companion.Addr().Next()
	}
	return c.Companion.Addr()
}

// OverlayID returns the N of this node's address fe80::N: overlay.id, else the
// router ID, else the first locator. One of IPv6 is hashed, since many end alike.
// A Client has none.
func (c *Config) OverlayID() uint32 {
	var from netip.Addr
	switch o := c.Overlay; {
	case o == nil || len(o.Locators) == 0:
		return 0
	case o.GivenID != 0:
		return o.GivenID
	case c.BGP != nil:
		from = c.BGP.RouterID
	default:
		from = o.Locators[0]
	}
	if from.Is4() {
		return binary.BigEndian.Uint32(from.AsSlice())
	}
	return 1 + crc32.ChecksumIEEE(from.AsSlice())%(math.MaxUint32-1)
}

// Role returns the node's part in the overlay, which is empty if it has none.
func (c *Config) Role() Role {
	if c.Overlay == nil {
		return ""
	}
	return c.Overlay.Role
}
