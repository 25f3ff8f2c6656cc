package lab

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"cairn/internal/netaddr"
)

// An End is a host's interface on a link.
type End struct {
	Host  *Host
	Name  string
	Addrs []string // as in "192.0.2.1/24"
}

// End describes an interface for Connect or Bridge to make.
func (h *Host) End(name string, addrs ...string) End {
	return End{Host: h, Name: name, Addrs: addrs}
}

// A LinkOption changes both ends of a link.
type LinkOption func(*netlink.LinkAttrs)

// MTU sets a link's MTU, which is otherwise 1500.
func MTU(n int) LinkOption { return func(a *netlink.LinkAttrs) { a.MTU = n } }

// Queues sets a link's number of queues in each direction, otherwise one.
func Queues(n int) LinkOption {
	return func(a *netlink.LinkAttrs) { a.NumRxQueues, a.NumTxQueues = n, n }
}

// Connect joins two hosts with a veth pair, whose offloads stay on. The link
// carries traffic of both families as soon as Connect returns.
func (l *Lab) Connect(a, b End, opts ...LinkOption) error {
	attrs := netlink.NewLinkAttrs()
	attrs.Name, attrs.MTU, attrs.NumRxQueues, attrs.NumTxQueues = a.Name, 1500, 1, 1
	for _, opt := range opts {
		opt(&attrs)
	}
	veth := netlink.NewVeth(attrs)
	veth.PeerName, veth.PeerNamespace = b.Name, netlink.NsFd(b.Host.ns)

	err := a.Host.netlink.LinkAdd(veth)
	if err == nil {
		err = errors.Join(a.Host.SetLink(a.Name, true), b.Host.SetLink(b.Name, true))
	}
	if err == nil {
		err = errors.Join(a.configure(), b.configure())
	}
	if err != nil {
		return fmt.Errorf("connect %s:%s to %s:%s: %w", a.Host.name, a.Name, b.Host.name, b.Name, err)
	}
	return nil
}

// Bridge puts the ends on one shared segment. The switch is a host of the given
// name, whose ports are port0, port1 and so on.
func (l *Lab) Bridge(name string, ends []End, opts ...LinkOption) (*Host, error) {
	sw, err := l.Host(name)
	if err != nil {
		return nil, err
	}
	snooping := false // it would hide neighbour solicitations until hosts report their groups
	bridge := &netlink.Bridge{LinkAttrs: netlink.NewLinkAttrs(), MulticastSnooping: &snooping}
	bridge.Name, bridge.Flags = "bridge", net.FlagUp
	if err := sw.netlink.LinkAdd(bridge); err != nil {
		return nil, fmt.Errorf("make bridge %s: %w", name, err)
	}
	// With br_netfilter loaded, a bridge would check and reassemble IP packets.
	for _, key := range []string{"net/bridge/bridge-nf-call-iptables", "net/bridge/bridge-nf-call-ip6tables"} {
		if err := sw.Sysctl(key, "0"); err != nil && !errors.Is(err, unix.ENOENT) {
			return nil, err
		}
	}
	for i, end := range ends {
		port := sw.End(fmt.Sprintf("port%d", i))
		if err := l.Connect(end, port, opts...); err != nil {
			return nil, err
		}
		link, err := sw.netlink.LinkByName(port.Name)
		if err == nil {
			err = sw.netlink.LinkSetMaster(link, bridge)
		}
		if err != nil {
			return nil, fmt.Errorf("join bridge %s: %w", name, err)
		}
	}
	return sw, nil
}

// configure waits for the kernel to notice the carrier, which it does in the
// background, and then gives the interface its addresses.
func (e End) configure() error {
	const minIPv6MTU = 1280
	err := Await("the link to come up", func() bool {
		link, err := e.Host.netlink.LinkByName(e.Name)
		if err != nil || link.Attrs().OperState != netlink.OperUp {
			return false
		}
		if link.Attrs().MTU < minIPv6MTU {
			return true
		}
		addrs, err := e.Host.netlink.AddrList(link, netlink.FAMILY_V6)
		return err == nil && len(addrs) > 0 && addrs[0].Flags&unix.IFA_F_TENTATIVE == 0
	})
	if err != nil {
		return err
	}
	return e.Host.AddAddrs(e.Name, e.Addrs...)
}

// AddAddrs gives an interface, "lo" included, more addresses.
func (h *Host) AddAddrs(name string, addrs ...string) error {
	link, err := h.netlink.LinkByName(name)
	if err != nil {
		return fmt.Errorf("%s:%s: %w", h.name, name, err)
	}
	for _, text := range addrs {
		p, err := netip.ParsePrefix(text)
		if err != nil {
			return err
		}
		if err := h.netlink.AddrAdd(link, &netlink.Addr{IPNet: netaddr.IPNet(p), Flags: unix.IFA_F_NODAD}); err != nil {
			return fmt.Errorf("%s:%s: add %s: %w", h.name, name, text, err)
		}
		// Even without detection, an IPv6 address becomes local in the background.
		err = Await(text+" to become local", func() bool {
			routes, err := h.netlink.RouteGet(p.Addr().AsSlice())
			return err == nil && len(routes) > 0 && routes[0].Type == unix.RTN_LOCAL
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// DeleteAddrs takes addresses from an interface.
func (h *Host) DeleteAddrs(name string, addrs ...string) error {
	return h.changeLink(name, func(link netlink.Link) error {
		for _, text := range addrs {
			p, err := netip.ParsePrefix(text)
			if err == nil {
				err = h.netlink.AddrDel(link, &netlink.Addr{IPNet: netaddr.IPNet(p)})
			}
			if err != nil {
				return fmt.Errorf("delete %s: %w", text, err)
			}
		}
		return nil
	})
}

// SetLink raises or lowers an interface. The far end sees its carrier change.
func (h *Host) SetLink(name string, up bool) error {
	if up {
		return h.changeLink(name, h.netlink.LinkSetUp)
	}
	return h.changeLink(name, h.netlink.LinkSetDown)
}

// SetMTU changes the MTU of one end of a link.
func (h *Host) SetMTU(name string, mtu int) error {
	return h.changeLink(name, func(link netlink.Link) error { return h.netlink.LinkSetMTU(link, mtu) })
}

func (h *Host) changeLink(name string, change func(netlink.Link) error) error {
	link, err := h.netlink.LinkByName(name)
	if err == nil {
		err = change(link)
	}
	if err != nil {
		return fmt.Errorf("%s:%s: %w", h.name, name, err)
	}
	return nil
}

// MAC is an interface's hardware address.
func (h *Host) MAC(name string) (net.HardwareAddr, error) {
	link, err := h.netlink.LinkByName(name)
	if err != nil {
		return nil, fmt.Errorf("%s:%s: %w", h.name, name, err)
	}
	return link.Attrs().HardwareAddr, nil
}

// Patience bounds every wait for something that should happen. It is generous
// because it is spent only on failure.
const Patience = 60 * time.Second

// Await polls, ever less often, until done returns true or Patience ends.
func Await(what string, done func() bool) error {
	for start := time.Now(); !done(); {
		waited := time.Since(start)
		if waited > Patience {
			return fmt.Errorf("gave up waiting for %s after %v", what, Patience)
		}
		time.Sleep(min(5*time.Millisecond+waited/10, 250*time.Millisecond))
	}
	return nil
}
