package wire

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"cairn/internal/dataset"
	"cairn/internal/lab"
	"cairn/internal/netaddr"
)

// routerTable returns the full IPv4 table, and a route for each destination.
func routerTable() (prefixes []netip.Prefix, isReal bool, err error) {
	table, isReal, err := dataset.Internet()
	prefixes, _ = dataset.Split(table)
	for addr := destinations.Addr(); destinations.Contains(addr); addr = addr.Next() {
		prefixes = append(prefixes, netaddr.Host(addr))
	}
	return prefixes, isReal, err
}

// loadRoutes fills a host's main table, and checks that it took everything.
// Routes go many to a write and unacknowledged, which is several times faster.
func loadRoutes(h *lab.Host, prefixes []netip.Prefix, via netip.Addr) error {
	err := h.Do(func() error {
		fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_CLOEXEC, unix.NETLINK_ROUTE)
		if err != nil {
			return err
		}
		defer unix.Close(fd)
		for chunk := range slices.Chunk(prefixes, 1000) {
			var messages []byte
			for _, p := range chunk {
				route := nl.NewRtMsg()
				route.Family, route.Dst_len = unix.AF_INET, uint8(p.Bits())
				request := nl.NewNetlinkRequest(unix.RTM_NEWROUTE, unix.NLM_F_CREATE|unix.NLM_F_EXCL)
				request.AddData(route)
				request.AddData(nl.NewRtAttr(unix.RTA_DST, p.Addr().AsSlice()))
				request.AddData(nl.NewRtAttr(unix.RTA_GATEWAY, via.AsSlice()))
				messages = append(messages, request.Serialize()...)
			}
			if _, err := unix.Write(fd, messages); err != nil {
				return err
			}
		}
		return nil
	})
	if err != nil {
		return fmt.Errorf("load routes: %w", err)
	}
	loaded := 0
	err = h.Netlink().RouteListFilteredIter(netlink.FAMILY_V4, &netlink.Route{Gw: via.AsSlice()}, netlink.RT_FILTER_GW, func(netlink.Route) bool {
		loaded++
		return true
	})
	if err == nil && loaded != len(prefixes) {
		return fmt.Errorf("the kernel took %d of %d routes", loaded, len(prefixes))
	}
	return err
}
