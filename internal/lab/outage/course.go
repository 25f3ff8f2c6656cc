// Package outage puts one Client through every change and failure that the
// overlay must survive, for the test that it does and the benchmark of how fast.
//
//	                ┌─ wan0 ── NAT ─┐           ┌─ relay1, relay2
//	user ── mobile ─┤               ├─ internet ┼─ s1, s2, s3
//	                └─ wan1 ────────┘           └─ outside
package outage

import (
	"errors"
	"net"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"

	"cairn/internal/lab"
	"cairn/internal/lab/overlay"
)

// A Course is the running network. Every timer in it has its default.
type Course struct {
	*overlay.Network
	Client *overlay.Client

	instance *overlay.Instance
}

// An Event is one change or failure.
type Event struct {
	Name string
	// Cause makes it happen to the path in use, and returns once the nodes' own
	// tables show another path.
	Cause func(*Course) error
}

// Events lists the events. Each relies on those before it.
var Events = []Event{
	{"nat-rebinding", (*Course).rebindNAT},
	{"link-failure", (*Course).failLink},
	{"address-change", (*Course).changeAddress},
	{"server-change", (*Course).changeServer},
	{"server-death", (*Course).killServer},
	{"relay-death", (*Course).killRelay},
}

// Start builds the network, and returns once the Client has joined s1 by wan0.
// The Internet reaches the overlay through relay1. The course is returned even
// with an error, for its logs.
func Start(l *lab.Lab, binary string, underlay lab.Family) (*Course, error) {
	c := &Course{Network: overlay.New(l, binary, underlay)}
	in := c.Instance()
	c.instance = in
	for _, name := range []string{"relay1", "relay2"} {
		in.Relay(name)
	}
	for _, name := range []string{"s1", "s2", "s3"} {
		in.Server(name)
	}
	c.Client = in.Client("mobile", overlay.Options{NAT: true, SecondUplink: true}, in.Servers[0])
	if err := c.Start(); err != nil {
		return c, err
	}
	return c, in.Attract(in.Relays[0])
}

func (c *Course) rebindNAT() error {
	s1 := c.instance.Servers[0]
	before, err := await(s1, c.Client.Addrs, "the NAT", only(c.Client.Public))
	if err != nil {
		return err
	}
	if err := c.Client.Rebind(); err != nil {
		return err
	}
	_, err = await(s1, c.Client.Addrs, "another port of the NAT", func(d lab.Decision) bool {
		return only(c.Client.Public)(d) && !slices.Equal(d.Paths, before.Paths)
	})
	return err
}

// failLink takes the carrier from wan0.
func (c *Course) failLink() error {
	if err := c.Client.NATHost.SetLink("inner", false); err != nil {
		return err
	}
	_, err := await(c.instance.Servers[0], c.Client.Addrs, "wan1", only(c.Client.Second))
	return err
}

// changeAddress takes wan1's address away before it gives another, as a new
// lease does, so the Client has no warning.
func (c *Course) changeAddress() error {
	host, old := c.Client.Host, netip.MustParseAddr(c.Client.Second)
	subnet := netip.PrefixFrom(old, [...]int{24, 64}[c.Underlay]).Masked()
	on := func(a netip.Addr) string { return netip.PrefixFrom(a, subnet.Bits()).String() }
	c.Client.Second = old.Next().String()
	err := errors.Join(
		host.DeleteAddrs("wan1", on(old)),
		host.AddAddrs("wan1", on(old.Next())),
		// An IPv4 route goes with its link's last address.
		host.Netlink().RouteReplace(&netlink.Route{Gw: net.IP(subnet.Addr().Next().AsSlice()), Priority: 2000}))
	if err != nil {
		return err
	}
	_, err = await(c.instance.Servers[0], c.Client.Addrs, "the new address", only(c.Client.Second))
	return err
}

func (c *Course) changeServer() error {
	s2, s3 := c.instance.Servers[1], c.instance.Servers[2]
	c.Client.Servers = []string{s2.Locator, s3.Locator}
	if err := c.Client.Reload(); err != nil {
		return err
	}
	_, err := c.awaitServer(s2, s3)
	return err
}

func (c *Course) killServer() error {
	candidates := c.instance.Servers[1:]
	i, err := c.awaitServer(candidates...)
	if err != nil {
		return err
	}
	if err := candidates[i].Kill(); err != nil {
		return err
	}
	_, err = c.awaitServer(candidates[1-i])
	return err
}

// killRelay also plays the transit network, which sees the link go and turns to
// the other Relay at once. What remains is for the Servers to notice.
func (c *Course) killRelay() error {
	dying, spare := c.instance.Relays[0], c.instance.Relays[1]
	if err := errors.Join(dying.Kill(), c.instance.Attract(spare)); err != nil {
		return err
	}
	for _, s := range c.instance.Servers {
		if s.Cairn.Exited() {
			continue
		}
		if _, err := await(s, c.OutsideAddrs, spare.Name, only(spare.Locator)); err != nil {
			return err
		}
	}
	return nil
}

// awaitServer waits until the Client and every Relay use just one of the
// candidates, and returns its index.
func (c *Course) awaitServer(candidates ...*overlay.Node) (i int, err error) {
	_, err = await(c.Client.Node, c.OutsideAddrs, "a new Server", func(d lab.Decision) bool {
		i = slices.IndexFunc(candidates, func(s *overlay.Node) bool { return only(s.Locator)(d) })
		return i >= 0
	})
	for _, relay := range c.instance.Relays {
		if err == nil {
			_, err = await(relay, c.Client.Addrs, candidates[i].Name, only(candidates[i].Locator))
		}
	}
	return i, err
}
