// Package overlay builds IRON overlays of real daemons around a Linux Internet,
// for tests, demos and benchmarks. Only a NAT needs another program, nft.
//
//	                    relay     s1
//	                         \   /
//	a-host ── a (Client) ── internet ── b (Client) ── b-host
//	                            │
//	                         outside
//
// Describe the network, adjust its exported fields, and then Start it:
//
//	n := overlay.New(l, binary, lab.IPv4)
//	in := n.Instance()
//	in.Relay("relay")
//	a := in.Client("a", overlay.Options{}, in.Server("s1"))
//	err := n.Start()
//
// The calls that describe it return no error: Start reports the first.
package overlay

import (
	"fmt"
	"net/netip"

	"cairn/internal/lab"
)

// A subnet is a link's prefix in each family. Its router is host 1.
type subnet [2]netip.Prefix

func (s subnet) addr(f lab.Family, host int) string {
	a := s[f].Addr()
	for range host {
		a = a.Next()
	}
	return a.String()
}

func (s subnet) addrs(host int) [2]string {
	return [2]string{s.addr(lab.IPv4, host), s.addr(lab.IPv6, host)}
}

// on is a host's addresses in the form that an interface takes.
func (s subnet) on(host int, families ...lab.Family) (addrs []string) {
	for _, f := range families {
		addrs = append(addrs, fmt.Sprintf("%s/%d", s.addr(f, host), s[f].Bits()))
	}
	return addrs
}

func prefixf(format string, args ...int) netip.Prefix {
	values := make([]any, len(args))
	for i, arg := range args {
		values[i] = arg
	}
	return netip.MustParsePrefix(fmt.Sprintf(format, values...))
}

// A Network is an Internet and the overlays on it.
type Network struct {
	Underlay     lab.Family
	Internet     *lab.Host // a Linux router, whose interfaces are named after their far ends
	Outside      *lab.Host // an ordinary host, which knows of no overlay
	OutsideAddrs [2]string
	Settings     string // lines for every node's [overlay]
	Instances    []*Instance

	lab     *lab.Lab
	binary  string
	subnets int
	err     error
}

// New makes the Internet and the outside host. The tunnels will run over the
// underlay family, and carry both.
func New(l *lab.Lab, binary string, underlay lab.Family) *Network {
	n := &Network{Underlay: underlay, lab: l, binary: binary}
	n.Internet, n.Outside = n.router("internet"), n.host("outside")
	s := n.subnet()
	n.OutsideAddrs = s.addrs(2)
	n.attach(n.Internet, "outside", n.Outside, "eth0", s, lab.IPv4, lab.IPv6)
	return n
}

// step runs f unless an earlier step has failed.
func (n *Network) step(f func() error) {
	if n.err == nil {
		n.err = f()
	}
}

func (n *Network) host(name string) (h *lab.Host) {
	n.step(func() (err error) {
		h, err = n.lab.Host(name)
		return err
	})
	// Addresses outlive their link's failure, and the address that came before them.
	n.step(func() error { return h.Sysctl("net/ipv6/conf/all/keep_addr_on_down", "1") })
	n.step(func() error { return h.Sysctl("net/ipv4/conf/all/promote_secondaries", "1") })
	return h
}

func (n *Network) router(name string) *lab.Host {
	h := n.host(name)
	n.step(h.Forward)
	return h
}

// subnet is the next of 198.18.N.0/24 and 2001:db8:N::/64.
func (n *Network) subnet() subnet {
	n.subnets++
	return subnet{prefixf("198.18.%d.0/24", n.subnets), prefixf("2001:db8:%d::/64", n.subnets)}
}

// connect makes the router host 1 of the subnet, and h host 2.
func (n *Network) connect(router *lab.Host, port string, h *lab.Host, name string, s subnet, families ...lab.Family) {
	n.step(func() error {
		return n.lab.Connect(router.End(port, s.on(1, families...)...), h.End(name, s.on(2, families...)...))
	})
}

// attach is connect, with default routes.
func (n *Network) attach(router *lab.Host, port string, h *lab.Host, name string, s subnet, families ...lab.Family) {
	n.connect(router, port, h, name, s, families...)
	for _, f := range families {
		n.step(func() error { return h.Route(f.Everywhere(), s.addr(f, 1)) })
	}
}
