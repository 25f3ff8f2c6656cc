package transit

import (
	"errors"
	"net"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"cairn/internal/lab"
)

// A Failure takes etr1 out of b's service in one of the ways of APT 5.1.
type Failure struct {
	Name, Section string
	Begin, End    func() error
}

// Failures lists all three.
func (n *Network) Failures() []Failure {
	prefix := subnet(linkETR1)[n.Family]
	withdraw := func() error { return errors.Join(n.M1.Unroute(prefix), n.ITR1.Unroute(prefix)) }
	announce := func() error {
		return errors.Join(n.ITR1.Route(prefix, n.RouterAddr(n.ITR1)), n.M1.Route(prefix, n.RouterAddr(n.M1)))
	}

	// x2 answers for etr1 with Destination Unreachable.
	unreachable := &netlink.Route{Dst: netlink.NewIPNet(net.ParseIP(n.ETR1.Addr)), Type: unix.RTN_UNREACHABLE}
	refuse := func() error { return n.X2.Netlink().RouteAdd(unreachable) }
	accept := func() error { return n.X2.Netlink().RouteDel(unreachable) }

	// Linux deletes the IPv6 addresses of an interface that is lowered.
	cut := func() error { return n.B.SetLink("etr1", false) }
	mend := func() error {
		return errors.Join(n.B.SetLink("etr1", true), n.B.AddAddrs("etr1", Addr(linkB1, 2).onLink()[lab.IPv6]))
	}
	return []Failure{
		{"etr1's prefix is withdrawn", "5.1.1", withdraw, announce},
		{"etr1 is unreachable", "5.1.2", refuse, accept},
		{"etr1's link to b is down", "5.1.3", cut, mend},
	}
}
