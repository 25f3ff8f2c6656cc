package lab

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"

	"cairn/internal/netaddr"
)

// A Host is a network namespace.
type Host struct {
	lab     *Lab
	name    string
	ns      netns.NsHandle
	netlink *netlink.Handle
}

// hostSysctls undo what a new namespace inherits from the machine, and remove
// the delays and rate limits that would make a probe's result depend on time.
var hostSysctls = [][2]string{
	{"net/ipv4/ip_forward", "0"},
	{"net/ipv4/conf/all/rp_filter", "0"},
	{"net/ipv4/conf/default/rp_filter", "0"},
	{"net/ipv4/icmp_ratemask", "0"},
	{"net/ipv6/icmp/ratelimit", "0"},
	{"net/ipv6/conf/all/forwarding", "0"},
	{"net/ipv6/conf/all/accept_dad", "0"},
	{"net/ipv6/conf/default/accept_dad", "0"},
	{"net/ipv6/conf/default/router_solicitations", "0"},
}

// Host adds a host with its loopback up, forwarding off and no duplicate
// address detection.
func (l *Lab) Host(name string) (*Host, error) {
	return l.addHost(name, func() error { return os.NewSyscallError("unshare", unix.Unshare(unix.CLONE_NEWNET)) })
}

// Adopt adds the namespace that this process runs in as a host. It must be a
// fresh one, so that a lab can never change the machine's own network.
func (l *Lab) Adopt(name string) (*Host, error) {
	return l.addHost(name, func() error {
		links, err := net.Interfaces()
		if err != nil {
			return err
		}
		for _, link := range links {
			if link.Flags&(net.FlagUp|net.FlagLoopback) == net.FlagUp {
				return fmt.Errorf("this process is not in a fresh namespace: %s is up", link.Name)
			}
		}
		return nil
	})
}

func (l *Lab) addHost(name string, enter func() error) (*Host, error) {
	h := &Host{lab: l, name: name, ns: netns.None()}
	if err := nameNamespace(h.path(), enter); err != nil {
		return nil, fmt.Errorf("make host %s: %w", name, err)
	}
	if err := h.open(); err != nil {
		return nil, fmt.Errorf("make host %s: %w", name, errors.Join(err, h.close()))
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.hosts = append(l.hosts, h)
	return h, nil
}

func (h *Host) open() (err error) {
	if h.ns, err = netns.GetFromPath(h.path()); err != nil {
		return err
	}
	if h.netlink, err = netlink.NewHandleAt(h.ns, unix.NETLINK_ROUTE); err != nil {
		return err
	}
	for _, s := range hostSysctls {
		if err := h.Sysctl(s[0], s[1]); err != nil {
			return err
		}
	}
	return h.SetLink("lo", true)
}

func (h *Host) close() error {
	if h.netlink != nil {
		h.netlink.Close()
	}
	if h.ns.IsOpen() {
		_ = h.ns.Close()
	}
	return deleteNamespace(h.path())
}

// Name is the host's name within its lab.
func (h *Host) Name() string { return h.name }

// Namespace is the name that `ip netns exec` takes.
func (h *Host) Namespace() string { return h.lab.name + "-" + h.name }

func (h *Host) path() string { return filepath.Join(namespacesDir, h.Namespace()) }

// File is the path for one of the host's files in the lab's directory.
func (h *Host) File(name string) string { return filepath.Join(h.lab.Dir(), h.name+"."+name) }

// Netlink configures the host, from any goroutine.
func (h *Host) Netlink() *netlink.Handle { return h.netlink }

// Do calls f on a locked thread inside the host. Sockets that f opens stay in
// the host, but goroutines that it starts do not run there.
func (h *Host) Do(f func() error) error {
	return visit(func() error { return netns.Set(h.ns) }, f)
}

// Sysctl sets one of the host's own settings, named as in "net/ipv4/ip_forward".
func (h *Host) Sysctl(key, value string) error {
	return h.Do(func() error { return os.WriteFile(filepath.Join("/proc/sys", key), []byte(value), 0o600) })
}

// Forward makes the host an ordinary Linux router.
func (h *Host) Forward() error {
	return errors.Join(h.Sysctl("net/ipv4/ip_forward", "1"), h.Sysctl("net/ipv6/conf/all/forwarding", "1"))
}

// Route adds or replaces a route. Each via is a gateway's address or an
// interface's name; several make a multipath route, and none a blackhole.
func (h *Host) Route(prefix string, via ...string) error {
	p, err := netip.ParsePrefix(prefix)
	if err != nil {
		return err
	}
	route := &netlink.Route{Dst: netaddr.IPNet(p)}
	for _, v := range via {
		hop, err := h.nextHop(v)
		if err != nil {
			return fmt.Errorf("%s: route %s via %s: %w", h.name, prefix, v, err)
		}
		route.MultiPath = append(route.MultiPath, hop)
	}
	switch len(via) {
	case 0:
		route.Type = unix.RTN_BLACKHOLE
	case 1:
		route.Gw, route.LinkIndex, route.MultiPath = route.MultiPath[0].Gw, route.MultiPath[0].LinkIndex, nil
		if route.Gw == nil {
			route.Scope = netlink.SCOPE_LINK
		}
	}
	if err := h.netlink.RouteReplace(route); err != nil {
		return fmt.Errorf("%s: route %s via %v: %w", h.name, prefix, via, err)
	}
	return nil
}

func (h *Host) nextHop(via string) (*netlink.NexthopInfo, error) {
	if gateway, err := netip.ParseAddr(via); err == nil {
		return &netlink.NexthopInfo{Gw: gateway.AsSlice()}, nil
	}
	link, err := h.netlink.LinkByName(via)
	if err != nil {
		return nil, err
	}
	return &netlink.NexthopInfo{LinkIndex: link.Attrs().Index}, nil
}

// Unroute deletes the route to prefix.
func (h *Host) Unroute(prefix string) error {
	p, err := netip.ParsePrefix(prefix)
	if err != nil {
		return err
	}
	if err := h.netlink.RouteDel(&netlink.Route{Dst: netaddr.IPNet(p), Scope: netlink.SCOPE_NOWHERE}); err != nil {
		return fmt.Errorf("%s: delete route %s: %w", h.name, prefix, err)
	}
	return nil
}
