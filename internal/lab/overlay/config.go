package overlay

import (
	"fmt"

	"cairn/internal/lab"
)

func (node *Node) head(ports ...string) string {
	return fmt.Sprintf("[dataplane]\ninterfaces = %s\n\n[overlay]\nrole = %q\n%s\n%s\n",
		lab.List(ports...), node.role, node.instance.network.Settings, node.Settings)
}

// asn is one number for an instance's Relays, and another for each Server.
func (node *Node) asn() int {
	if node.role == "server" {
		return 64512 + node.number
	}
	return 64500 + node.instance.number
}

// Config is the configuration of a Relay, Server or gateway.
func (node *Node) Config() string {
	in := node.instance
	text := node.head("wan0") + fmt.Sprintf("locators = %s\nprefixes = %s\n", lab.List(node.Locator), lab.List(in.Prefixes[:]...))
	for _, c := range in.Clients {
		if c.ByHand && c.servers[0] == node {
			text += fmt.Sprintf("\n[[overlay.client]]\nprefixes = %s\nlocator = %q\n", lab.List(c.Prefixes[:]...), c.Public)
		}
	}

	kind, peers := "server", in.Servers
	if node.role == "server" {
		kind, peers = "relay", in.Relays
	}
	var sessions string
	for _, peer := range peers {
		if peer.asn() != node.asn() {
			sessions += fmt.Sprintf("\n[[bgp.neighbor]]\naddress = %q\nlocator = %q\nasn = %d\nkind = %q\n%s\n",
				peer.Addr, peer.Locator, peer.asn(), kind, node.Sessions)
		}
	}
	if sessions != "" {
		text += fmt.Sprintf("\n[bgp]\nasn = %d\nrouter_id = %q\n%s", node.asn(), node.uplink.addr(lab.IPv4, 2), sessions)
	}
	return text + node.Tables
}

// Config is the Client's configuration.
func (c *Client) Config() string {
	text := c.head(c.ports...)
	if len(c.Servers) > 0 {
		text += fmt.Sprintf("servers = %s\n", lab.List(c.Servers...))
	}
	if c.HostMode {
		text += "host = true\n"
	}
	if c.ByHand {
		text += fmt.Sprintf("own_prefixes = %s\nprefixes = %s\n", lab.List(c.Prefixes[:]...), lab.List(c.instance.Prefixes[:]...))
	} else {
		text += fmt.Sprintf("client_id = %q\nsecret = %q\n", c.ID, c.Secret)
	}
	text += "\n[[overlay.link]]\ninterface = \"wan0\"\npreference = 200\n"
	if c.SecondUplink {
		text += "\n[[overlay.link]]\ninterface = \"wan1\"\npreference = 100\n"
	}
	return text + c.Tables
}
