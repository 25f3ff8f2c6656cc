// Package transit builds figure 1 of APT (draft-jen-apt-00) for tests and the demo:
//
//	             m1    m2
//	             │     │ ┌── etr1 ──┐
//	a ── itr1 ── x1 ── x2┤          b
//	             │       └── etr2 ──┘
//	           legacy          └── c
//
// x1 and x2 are Linux routers. No routing table but an ETR's leads to b or c, so
// only APT can reach them. Every link has both families; the tunnels use one.
package transit

import (
	"errors"

	"cairn/internal/lab"
)

// A Node is a host in transit space. Its port is core0, and the far end of that
// link, which can be tapped, has the node's name.
type Node struct {
	*lab.Host
	Router *lab.Host
	Addr   string // in the tunnels' family
	link   int
}

// A Network is the figure's hosts and links. The caller starts Cairn in each of
// its Nodes, with Config.
type Network struct {
	Family                   lab.Family // of the tunnels
	A, B, C, Legacy, X1, X2  *lab.Host
	ITR1, M1, M2, ETR1, ETR2 *Node
	Key                      string // the users' public key

	lab *lab.Lab
}

// Build makes the network in a lab. It runs binary to make the users' key.
func Build(l *lab.Lab, binary string, f lab.Family) (n *Network, err error) {
	n = &Network{Family: f, lab: l}
	for name, h := range map[string]**lab.Host{"a": &n.A, "b": &n.B, "c": &n.C, "legacy": &n.Legacy, "x1": &n.X1, "x2": &n.X2} {
		if *h, err = l.Host(name); err != nil {
			return nil, err
		}
	}
	var errs [6]error
	n.ITR1, errs[0] = n.addNode("itr1", n.X1, linkITR1)
	n.M1, errs[1] = n.addNode("m1", n.X1, linkM1)
	n.M2, errs[2] = n.addNode("m2", n.X2, linkM2)
	n.ETR1, errs[3] = n.addNode("etr1", n.X2, linkETR1)
	n.ETR2, errs[4] = n.addNode("etr2", n.X2, linkETR2)
	n.Key, errs[5] = MakeKey(binary, n.keyFile())
	if err := errors.Join(errs[:]...); err != nil {
		return nil, err
	}
	return n, errors.Join(n.joinCore(), n.addUsers())
}

// Nodes lists the hosts that run Cairn, mappers first.
func (n *Network) Nodes() []*Node { return []*Node{n.M1, n.M2, n.ITR1, n.ETR1, n.ETR2} }

// Anycast is the mappers' address. Each router sends it to its own mapper.
func (n *Network) Anycast() string { return Addr(linkAnycast, 1)[n.Family] }

// RouterAddr is the address of a node's router.
func (n *Network) RouterAddr(node *Node) string { return Addr(node.link, 1)[n.Family] }

// addNode gives a node no default route, so that a prefix can be withdrawn.
func (n *Network) addNode(name string, router *lab.Host, link int) (*Node, error) {
	h, err := n.lab.Host(name)
	if err != nil {
		return nil, err
	}
	errs := []error{n.join(router, name, h, "core0", link), route(h, PrefixLegacy, Addr(link, 1))}
	for other := linkITR1; other <= linkAnycast; other++ {
		if other != link && (other <= linkCore || other == linkAnycast) {
			errs = append(errs, route(h, subnet(other), Addr(link, 1)))
		}
	}
	return &Node{h, router, Addr(link, 2)[n.Family], link}, errors.Join(errs...)
}

func (n *Network) joinCore() error {
	errs := []error{n.X1.Forward(), n.X2.Forward(), n.join(n.X1, "x2", n.X2, "x1", linkCore)}
	for _, link := range []int{linkM2, linkETR1, linkETR2} {
		errs = append(errs, route(n.X1, subnet(link), Addr(linkCore, 2)))
	}
	for _, link := range []int{linkITR1, linkM1, linkM3} {
		errs = append(errs, route(n.X2, subnet(link), Addr(linkCore, 1)))
	}
	anycast := Addr(linkAnycast, 1)
	for _, m := range []*Node{n.M1, n.M2} {
		errs = append(errs, hold(m.Host, anycast), route(m.Router, anycast.alone(), Addr(m.link, 2)))
	}
	return errors.Join(errs...)
}

// addUsers has b answer through etr2, so that etr1 can fail without b's help.
func (n *Network) addUsers() error {
	return errors.Join(
		n.join(n.ITR1.Host, "user0", n.A, "eth0", linkA),
		serve(n.ITR1.Host, n.A, linkA, PrefixA, A),
		n.join(n.ETR1.Host, "user0", n.B, "etr1", linkB1),
		route(n.ETR1.Host, PrefixB, Addr(linkB1, 2)),
		n.join(n.ETR2.Host, "user0", n.B, "etr2", linkB2),
		serve(n.ETR2.Host, n.B, linkB2, PrefixB, B),
		n.join(n.ETR2.Host, "user1", n.C, "eth0", linkC),
		serve(n.ETR2.Host, n.C, linkC, PrefixC, C),
		serve(n.ETR2.Host, n.C, linkC, PrefixD, D),
		n.join(n.X1, "legacy", n.Legacy, "eth0", linkLegacy),
		serve(n.X1, n.Legacy, linkLegacy, PrefixLegacy, Legacy),
		route(n.X1, PrefixA, Addr(linkITR1, 2))) // for legacy's answers
}

// AddPeer joins a host of another AS to a new port of itr1, border0.
func (n *Network) AddPeer() (*lab.Host, error) {
	peer, err := n.lab.Host("peer")
	if err != nil {
		return nil, err
	}
	return peer, n.join(n.ITR1.Host, "border0", peer, "eth0", linkPeer)
}

// AddMapper joins a third mapper, m3, to x1. No router sends it packets to map.
func (n *Network) AddMapper() (*Node, error) {
	m3, err := n.addNode("m3", n.X1, linkM3)
	if err != nil {
		return nil, err
	}
	return m3, hold(m3.Host, Addr(linkAnycast, 1))
}

func (n *Network) join(router *lab.Host, port string, h *lab.Host, name string, link int) error {
	return n.lab.Connect(router.End(port, Addr(link, 1).onLink()...), h.End(name, Addr(link, 2).onLink()...))
}

// serve makes h the one host of a prefix behind a router, and addr its source.
func serve(router, h *lab.Host, link int, prefix, addr Pair) error {
	return errors.Join(hold(h, addr), route(router, prefix, Addr(link, 2)), routeFrom(h, addr, Addr(link, 1)))
}
