package tenants

import (
	"errors"
	"fmt"

	"cairn/internal/lab"
)

// A Network is a plan's hosts and links. The caller starts Cairn in each of its
// Nodes, with Plan.Config.
type Network struct {
	Underlay, Internet *lab.Host
	Nodes              map[int]*lab.Host // the gateway, which is 0, and those with residents
	Hosts              map[Resident]*lab.Host
	lab                *lab.Lab
}

// Build makes the plan's network in a lab.
func (p Plan) Build(l *lab.Lab) (n *Network, err error) {
	n = &Network{Nodes: map[int]*lab.Host{}, Hosts: map[Resident]*lab.Host{}, lab: l}
	if n.Underlay, err = l.Host("underlay"); err != nil {
		return nil, err
	}
	if err := errors.Join(n.Underlay.Forward(), n.addGateway()); err != nil {
		return nil, err
	}
	for i, r := range p.Residents {
		if err := n.addResident(i, r); err != nil {
			return nil, err
		}
	}
	return n, nil
}

// UnderlayAddr is the underlay router's address on its link to a node.
func UnderlayAddr(node int) string { return fmt.Sprintf("2001:db8:f:1%d::1", node) }

// NodeAddr is a node's address on that link.
func NodeAddr(node int) string { return fmt.Sprintf("2001:db8:f:1%d::2", node) }

// addNode joins a node to the underlay, which sends it a prefix.
func (n *Network) addNode(node int, attracts string) error {
	h, err := n.lab.Host(NodeName(node))
	if err != nil {
		return err
	}
	n.Nodes[node] = h
	return errors.Join(
		n.lab.Connect(h.End("core0", NodeAddr(node)+"/64"), n.Underlay.End(h.Name(), UnderlayAddr(node)+"/64")),
		n.Underlay.Route(attracts, NodeAddr(node)),
		h.Route("::/0", UnderlayAddr(node)))
}

func (n *Network) addGateway() (err error) {
	const wan = "2001:db8:1::1"
	if n.Internet, err = n.lab.Host("internet"); err != nil {
		return err
	}
	if err := n.addNode(0, "::/0"); err != nil {
		return err
	}
	return errors.Join(
		n.lab.Connect(n.Nodes[0].End("wan0", wan+"/64"), n.Internet.End("eth0", Internet+"/64")),
		n.Internet.Route("::/0", wan))
}

func (n *Network) addResident(i int, r Resident) error {
	if n.Nodes[r.Node] == nil {
		if err := n.addNode(r.Node, Locator(r.Node)); err != nil {
			return err
		}
	}
	h, err := n.lab.Host(r.Name)
	if err != nil {
		return err
	}
	n.Hosts[r] = h
	node := n.Nodes[r.Node]
	if r.VNID == 0 {
		router := fmt.Sprintf("2001:db8:e:%x::1", i+1)
		return errors.Join(
			n.lab.Connect(node.End(r.Name, router+"/64"), h.End("eth0", r.IPv6+"/128")),
			node.Route(r.IPv6+"/128", r.Name),
			routeAll(h, "::/0", router, "/128"))
	}
	router := prefix(r.VNID) + "1"
	return errors.Join(
		n.lab.Connect(node.End(r.Name, Router+"/24", router+"/96"), h.End("eth0", r.IPv4+"/32", r.IPv6+"/128")),
		routeAll(h, "0.0.0.0/0", Router, "/32"),
		routeAll(h, "::/0", router, "/128"))
}

// routeAll makes the router a host's only neighbour, since the rest of its
// subnet is behind other nodes.
func routeAll(h *lab.Host, everywhere, router, hostLength string) error {
	return errors.Join(h.Route(router+hostLength, "eth0"), h.Route(everywhere, router))
}
