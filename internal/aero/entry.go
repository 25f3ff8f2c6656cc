package aero

import (
	"net/netip"
	"time"

	"cairn/internal/rib"
)

// Client is the state machine of a Client.
type Client struct{ Machine }

// NewClient returns a Client with no links and no Servers.
func NewClient(now time.Time, cfg ClientConfig, r *rib.RIB, env ClientEnv) *Client { return nil }

// SetLinks replaces the uplinks that are up. It costs little if nothing changed.
func (c *Client) SetLinks(now time.Time, links []Link) {}

// SetServers replaces the Servers to choose from, best first.
func (c *Client) SetServers(now time.Time, servers []netip.Addr) {}

// Leave releases every lease, once, for a Client that is shutting down.
func (c *Client) Leave(now time.Time) {}

// Server is the state machine of a Server or a gateway.
type Server struct{ Machine }

// NewServer returns a Server with no Clients and no Relays.
func NewServer(now time.Time, cfg ServerConfig, r *rib.RIB, env ServerEnv) *Server { return nil }

// SetRelays replaces the Relays that may be used.
func (s *Server) SetRelays(now time.Time, relays []netip.Addr) {}

// SetStatic replaces the hand-configured Clients.
func (s *Server) SetStatic(now time.Time, clients []StaticClient) {}

// Revoke ends a Client's lease. Call it when its enrolment goes or changes.
func (s *Server) Revoke(now time.Time, id string) {}

// Relay is the state machine of a Relay. Its Servers are those that the RIB knows.
type Relay struct{ Machine }

// NewRelay returns a Relay.
func NewRelay(now time.Time, cfg RelayConfig, r *rib.RIB, env Network) *Relay { return nil }
