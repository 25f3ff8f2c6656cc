package overlay

import (
	"errors"
	"syscall"

	"cairn/internal/lab"
)

// An Instance is one operator's overlay. A gateway is among both its Relays
// and its Servers.
type Instance struct {
	Prefixes        [2]string // the virtual prefixes
	Relays, Servers []*Node
	Clients         []*Client

	network *Network
	number  int
}

// A Node is a host that runs Cairn. Its uplink is wan0, whose far end has the
// node's name.
type Node struct {
	Name     string
	Host     *lab.Host
	Cairn    *lab.Cairn // set by Start
	Addr     string     // wan0's address in the underlay's family
	Locator  string     // where a Relay's or Server's tunnels end: Addr, unless changed
	Settings string     // lines for its [overlay]
	Sessions string     // lines for each of its [[bgp.neighbor]]
	Tables   string     // whole tables, for the end of its configuration

	instance *Instance
	role     string
	uplink   subnet
	number   int
}

// Instance adds an overlay. There is room for four, of 63 Clients each.
func (n *Network) Instance() *Instance {
	i := len(n.Instances)
	in := &Instance{network: n, number: i}
	in.Prefixes = [2]string{prefixf("198.19.%d.0/18", 64*i).String(), prefixf("2001:db8:%d000::/40", i+1).String()}
	n.Instances = append(n.Instances, in)
	return in
}

func (in *Instance) node(name, role string, uplink subnet) *Node {
	n := in.network
	addr := uplink.addr(n.Underlay, 2)
	return &Node{Name: name, Host: n.host(name), Addr: addr, Locator: addr, instance: in, role: role, uplink: uplink, number: n.subnets}
}

func (in *Instance) public(name, role string, families ...lab.Family) *Node {
	n := in.network
	node := in.node(name, role, n.subnet())
	n.attach(n.Internet, name, node.Host, "wan0", node.uplink, families...)
	return node
}

// Relay adds a Relay, which is on the Internet in both families.
func (in *Instance) Relay(name string) *Node {
	relay := in.public(name, "relay", lab.IPv4, lab.IPv6)
	in.Relays = append(in.Relays, relay)
	return relay
}

// Server adds a Server, which has a BGP session with every Relay.
func (in *Instance) Server(name string) *Node {
	server := in.public(name, "server", in.network.Underlay)
	in.Servers = append(in.Servers, server)
	return server
}

// Gateway adds a Relay and Server in one.
func (in *Instance) Gateway(name string) *Node {
	gateway := in.public(name, "gateway", lab.IPv4, lab.IPv6)
	in.Relays, in.Servers = append(in.Relays, gateway), append(in.Servers, gateway)
	return gateway
}

// Attract makes the Internet send the virtual prefixes to just these Relays, as
// their announcements to a transit provider would. At the start it uses all.
func (in *Instance) Attract(relays ...*Node) error {
	var errs []error
	for f, prefix := range in.Prefixes {
		var via []string
		for _, r := range relays {
			via = append(via, r.uplink.addr(lab.Family(f), 2))
		}
		errs = append(errs, in.network.Internet.Route(prefix, via...))
	}
	return errors.Join(errs...)
}

// Kill is a power cut: the node falls silent, and says goodbye to nobody.
func (node *Node) Kill() error {
	if err := node.instance.network.Internet.SetLink(node.Name, false); err != nil {
		return err
	}
	if err := node.Cairn.Signal(syscall.SIGKILL); err != nil {
		return err
	}
	_ = node.Cairn.Stop() // waits, and reports the signal
	return nil
}
