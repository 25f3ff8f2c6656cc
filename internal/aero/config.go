package aero

import (
	"net/netip"
	"time"
)

// Redirect is the kind of route optimisation.
type Redirect uint8

// The kinds.
const (
	RedirectClient Redirect = iota // AERO: Clients tunnel to each other
	RedirectServer                 // IRON: a Client tunnels to its correspondent's Server
	RedirectOff
)

// Tunnel is what every role must know of the encapsulation.
type Tunnel struct {
	UDP bool
	// PathMTU is an outer size that the operator vouches for. If it is zero,
	// paths are probed.
	PathMTU int
}

// RelayConfig configures a Relay.
type RelayConfig struct {
	Tunnel
	ID       uint32 // the N of fe80::N
	Locators []netip.Addr
}

// ServerConfig configures a Server.
type ServerConfig struct {
	Tunnel
	ID       uint32 // the N of fe80::N
	Locators []netip.Addr
	VPs      []netip.Prefix
	Redirect Redirect
	Lease    time.Duration // five minutes if zero
	// Gateway makes the Server a Relay too: it has no default routes into the
	// overlay, and serves the Servers that the RIB knows.
	Gateway bool
	// MaxClients bounds the leases, and apart from them the foreign Clients. If
	// zero it is a million.
	MaxClients int
}

// StaticClient is a Client that is configured by hand at both ends (AERO 3.18).
type StaticClient struct {
	Prefixes Prefixes
	Locator  netip.AddrPort // port zero is AERO's
}

// ClientConfig configures a Client.
type ClientConfig struct {
	Tunnel
	ID     string
	Secret []byte
	// Own, in place of ID and Secret, makes the Client a hand-configured one.
	Own        Prefixes
	VPs        []netip.Prefix // besides those that Servers send
	Redirect   Redirect
	MaxServers int           // joined at once; one if zero
	Keepalive  time.Duration // ten seconds if zero
	Counter    uint64        // the last value given to SaveCounter
	// Sent, if set, counts the packets that the workers have tunnelled. While it
	// rises the Server in use is probed every second, whatever Keepalive says.
	Sent func() uint64
}

// Link is an uplink of a Client that is up.
type Link struct {
	ID         uint8 // stays the same while the Client runs
	Name       string
	Index      int   // of the interface
	Preference uint8 // 1 to 255; the highest is used
	IPv4, IPv6 Attachment
}

// Attachment is how a link reaches the underlay of one family.
type Attachment struct {
	Addr    netip.Addr   // invalid if the link has none
	Subnet  netip.Prefix // far ends inside it are reached without the gateway
	Gateway netip.Addr   // if invalid, the RIB finds the way
}
