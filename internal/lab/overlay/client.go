package overlay

import (
	"errors"
	"fmt"
	"net"
	"strings"

	"github.com/vishvananda/netlink"

	"cairn/internal/lab"
)

// Options say how a Client differs from an enrolled router with one uplink.
type Options struct {
	NAT          bool    // wan0 is behind the host NAME-nat, which needs nft
	SecondUplink bool    // wan1, less preferred, whose far end is NAME-2
	HostMode     bool    // it has no network, and its own programs use its prefixes
	ByHand       bool    // it and its Servers are configured with each other, without DHCPv6
	Inside       *Client // wan0 is in this Client's network
	Late         bool    // Network.Start enrols it, and leaves it for Client.Start
}

// A Client is a node with a /24 and a /56 of its own. Its network is the first
// /25 and /64, on lan0.
type Client struct {
	*Node
	Options
	Prefixes   [2]string
	User       *lab.Host // NAME-host, in its network; in host mode, the Client itself
	Addrs      [2]string // the user's
	Servers    []string  // best first; Reload applies a change
	ID, Secret string    // set by Network.Start
	NATHost    *lab.Host
	Public     string // wan0's address as the Internet sees it
	Second     string // wan1's address

	servers []*Node
	ports   []string
	nest    subnet // for a Client inside this one
	moves   int
	natPort int
}

// Client adds a Client, and the host behind it, that will join the Servers.
func (in *Instance) Client(name string, o Options, servers ...*Node) *Client {
	n, k := in.network, len(in.Clients)+1
	third, site := 64*in.number+k, in.number+1
	c := &Client{Options: o, servers: servers, ports: []string{"wan0"}}
	c.Prefixes = [2]string{prefixf("198.19.%d.0/24", third).String(), prefixf("2001:db8:%d000:%x00::/56", site, k).String()}
	c.nest = subnet{prefixf("198.19.%d.128/25", third), prefixf("2001:db8:%d000:%x01::/64", site, k)}
	for _, s := range servers {
		c.Servers = append(c.Servers, s.Locator)
	}
	in.Clients = append(in.Clients, c)

	switch {
	case o.Inside != nil:
		c.Node = in.node(name, "client", o.Inside.nest)
		o.Inside.ports = append(o.Inside.ports, name)
		n.attach(o.Inside.Host, name, c.Host, "wan0", c.uplink, n.Underlay)
		c.Public = c.Addr
	case o.NAT:
		c.Node = in.node(name, "client", n.subnet())
		c.addNAT()
	default:
		c.Node = in.public(name, "client", n.Underlay)
		c.Public = c.Addr
	}
	if o.SecondUplink {
		c.addSecondUplink()
	}

	lan := subnet{prefixf("198.19.%d.0/25", third), prefixf("2001:db8:%d000:%x00::/64", site, k)}
	if o.HostMode {
		c.User, c.Addrs = c.Host, lan.addrs(1)
		return c
	}
	c.User, c.Addrs, c.ports = n.host(name+"-host"), lan.addrs(2), append(c.ports, "lan0")
	n.attach(c.Host, "lan0", c.User, "eth0", lan, lab.IPv4, lab.IPv6)
	return c
}

func (c *Client) addSecondUplink() {
	const metric = 2000 // worse than wan0's default route in both families
	n := c.instance.network
	s := n.subnet()
	c.Second, c.ports = s.addr(n.Underlay, 2), append(c.ports, "wan1")
	n.connect(n.Internet, c.Name+"-2", c.Host, "wan1", s, n.Underlay)
	n.step(func() error {
		return c.Host.Netlink().RouteAdd(&netlink.Route{Gw: net.ParseIP(s.addr(n.Underlay, 1)), Priority: metric})
	})
}

// addNAT hides wan0's subnet, to which the Internet has no route.
func (c *Client) addNAT() {
	n := c.instance.network
	outer := n.subnet()
	c.NATHost, c.Public, c.natPort = n.router(c.Name+"-nat"), outer.addr(n.Underlay, 2), 40000
	n.attach(n.Internet, c.Name, c.NATHost, "outer", outer, n.Underlay)
	n.attach(c.NATHost, "inner", c.Host, "wan0", c.uplink, n.Underlay)
	n.step(c.Rebind)
}

// Rebind makes the NAT forget its bindings, and use another port from now on.
func (c *Client) Rebind() error {
	c.natPort++
	table := [...]string{"ip", "ip6"}[c.instance.network.Underlay]
	nft := c.NATHost.Command("nft", "-f", "-")
	nft.Stdin = strings.NewReader(fmt.Sprintf(`flush ruleset
		table %s nat {
			chain out {
				type nat hook postrouting priority srcnat
				oifname "outer" meta l4proto udp masquerade to :%d
				oifname "outer" masquerade
			}
		}
		`, table, c.natPort))
	if out, err := nft.CombinedOutput(); err != nil {
		return fmt.Errorf("set up the NAT of %s with nft: %w: %s", c.Name, err, out)
	}
	return c.NATHost.Do(func() error { return netlink.ConntrackTableFlush(netlink.ConntrackTable) })
}

// Move replaces wan0's address with another, and tells the daemon nothing.
func (c *Client) Move() error {
	f := c.instance.network.Underlay
	old := c.uplink.on(2+c.moves, f)
	c.moves = (c.moves + 1) % 250 // the hosts of a /24
	c.Addr = c.uplink.addr(f, 2+c.moves)
	if !c.NAT {
		c.Public = c.Addr
	}
	return errors.Join(c.Host.AddAddrs("wan0", c.uplink.on(2+c.moves, f)...), c.Host.DeleteAddrs("wan0", old...))
}
