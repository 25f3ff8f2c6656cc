package overlay

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"sync"

	"cairn/internal/api"
	"cairn/internal/lab"
)

// Start runs the Relays and Servers, enrols the Clients, runs them, and waits
// until every one has joined.
func (n *Network) Start() error {
	var relays, servers []*Node
	var clients []*Client
	for _, in := range n.Instances {
		n.step(func() error { return in.Attract(in.Relays...) })
		relays = append(relays, in.Relays...)
		servers = append(servers, slices.DeleteFunc(slices.Clone(in.Servers), func(s *Node) bool { return s.role != "server" })...)
		clients = append(clients, slices.DeleteFunc(slices.Clone(in.Clients), func(c *Client) bool { return c.Late })...)
	}
	n.step(func() error { return together(relays, (*Node).Start) })
	n.step(func() error { return together(servers, (*Node).Start) })
	n.step(func() error { return together(n.Instances, (*Instance).enrol) })
	n.step(func() error { return together(clients, (*Client).Start) })
	n.step(func() error { return together(servers, (*Node).awaitRelays) })
	n.step(func() error { return together(clients, (*Client).AwaitJoined) })
	return n.err
}

func together[T any](items []T, f func(T) error) error {
	errs := make([]error, len(items))
	var running sync.WaitGroup
	for i, item := range items {
		running.Go(func() { errs[i] = f(item) })
	}
	running.Wait()
	return errors.Join(errs...)
}

// Nodes lists every node once.
func (n *Network) Nodes() (nodes []*Node) {
	for _, in := range n.Instances {
		nodes = append(nodes, in.Relays...)
		for _, s := range in.Servers {
			if s.role == "server" {
				nodes = append(nodes, s)
			}
		}
		for _, c := range in.Clients {
			nodes = append(nodes, c.Node)
		}
	}
	return nodes
}

// Start runs the daemon of a Relay, Server or gateway.
func (node *Node) Start() error { return node.run(node.Config()) }

// Start runs the Client's daemon, and does not wait for it to join.
func (c *Client) Start() error { return c.run(c.Config()) }

func (node *Node) run(config string) (err error) {
	node.Cairn, err = node.Host.StartCairn(node.instance.network.binary, config)
	return err
}

// Reload applies changes to the node's fields.
func (node *Node) Reload() error { return node.reload(node.Config()) }

// Reload applies changes to the Client's fields.
func (c *Client) Reload() error { return c.reload(c.Config()) }

func (node *Node) reload(config string) error {
	_, err := node.Host.CairnConfig(config)
	if err == nil {
		_, err = node.Cairn.CLI("reload")
	}
	return err
}

// enrol enters the Clients in the first Server's directory, and copies that to
// the other Servers.
func (in *Instance) enrol() error {
	enrolled := slices.DeleteFunc(slices.Clone(in.Clients), func(c *Client) bool { return c.ByHand })
	if len(enrolled) == 0 {
		return nil
	}
	first := in.Servers[0]
	for _, c := range enrolled {
		var err error
		if c.ID, c.Secret, err = first.Cairn.Enroll(c.Name, c.Prefixes[:]...); err != nil {
			return err
		}
	}
	if len(in.Servers) == 1 {
		return nil
	}
	file := first.Host.File("directory")
	if _, err := first.Cairn.CLI("client", "export", file); err != nil {
		return err
	}
	return together(in.Servers[1:], func(s *Node) error {
		_, err := s.Cairn.CLI("client", "load", file)
		return err
	})
}

// AwaitJoined waits until the Client uses a Server, and every live Relay knows
// the way to the Client.
func (c *Client) AwaitJoined() error {
	err := c.awaitTunnels(c.instance.network.OutsideAddrs)
	for _, relay := range c.instance.Relays {
		if err == nil && !relay.Cairn.Exited() {
			err = relay.awaitTunnels(c.Addrs)
		}
	}
	return err
}

func (node *Node) awaitRelays() error { return node.awaitTunnels(node.instance.network.OutsideAddrs) }

// awaitTunnels polls the API, since a process for each look would slow the start.
func (node *Node) awaitTunnels(addrs [2]string) error {
	client := api.NewClient(node.Cairn.Socket)
	asked := []netip.Addr{netip.MustParseAddr(addrs[lab.IPv4]), netip.MustParseAddr(addrs[lab.IPv6])}
	var found []api.Lookup
	var failure error
	err := lab.Await(fmt.Sprintf("%s to tunnel %v", node.Name, addrs), func() bool {
		found, failure = client.Lookup(context.Background(), asked)
		return failure != nil || found[lab.IPv4].Action == "tunnel" && found[lab.IPv6].Action == "tunnel"
	})
	if err != nil {
		return fmt.Errorf("%w; its actions are %s and %s", err, found[lab.IPv4].Action, found[lab.IPv6].Action)
	}
	return failure
}
