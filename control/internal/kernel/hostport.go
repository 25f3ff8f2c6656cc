package kernel

import (
	"fmt"
	"net"
	"os"

	"github.com/vishvananda/netlink"
)

// hostPortMTU is what AERO always carries.
const hostPortMTU = 1500

// dummyAddress is reserved for a node that needs an address only for form's
// sake (RFC 7600).
var dummyAddress = &net.IPNet{IP: net.IPv4(192, 0, 0, 8), Mask: net.CIDRMask(32, 32)}

// PrepareHostPort brings up the tun device by which workers give packets to
// Linux, and returns its index.
//
// Those packets' sources are routed by other interfaces, so the reverse path
// filter must be loose there. Loose overrides a strict net.ipv4.conf.all, which
// off would not, but it passes nothing on a device without an address.
func PrepareHostPort(name string) (int, error) {
	link, err := netlink.LinkByName(name)
	if err == nil {
		err = netlink.LinkSetMTU(link, hostPortMTU)
	}
	if err == nil {
		err = netlink.AddrAdd(link, &netlink.Addr{IPNet: dummyAddress, Scope: int(netlink.SCOPE_HOST)})
	}
	if err == nil {
		err = netlink.LinkSetUp(link)
	}
	if err != nil {
		return 0, fmt.Errorf("set up %s: %w", name, err)
	}
	// Where /proc/sys is read-only, the host's own setting stands.
	_ = os.WriteFile("/proc/sys/net/ipv4/conf/"+name+"/rp_filter", []byte("2"), 0)
	return link.Attrs().Index, nil
}
