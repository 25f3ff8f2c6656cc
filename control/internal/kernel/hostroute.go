package kernel

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"cairn/internal/netaddr"
)

const (
	// rulePriority is that of the first of two rules for each prefix.
	rulePriority = 8060
	// tableBase plus a tun device's index is its routing table.
	tableBase = 806_000_000
	// overlayMetric lets the host's own route for the same prefix win.
	overlayMetric = 8060
)

// HostRoutes say which of the host's own packets enter the overlay.
type HostRoutes struct {
	From  []netip.Prefix // those from here, unless they stay within the prefix
	Addrs []netip.Addr   // go on the tun device
	To    []netip.Prefix // those to here, from the one of Addrs in the same family
}

// A HostRouter steers the host's own packets into a tun device. The addresses
// and routes vanish with the device. A crash leaves the rules, which then lead
// to an empty table until the next HostRouter removes them.
type HostRouter struct {
	link    netlink.Link
	applied HostRoutes
}

// NewHostRouter takes the index of the tun device.
func NewHostRouter(index int) (*HostRouter, error) {
	link, err := netlink.LinkByIndex(index)
	if err != nil {
		return nil, err
	}
	rules, _ := netlink.RuleList(netlink.FAMILY_ALL) // a kernel without rules has none left over
	for _, rule := range rules {
		if rule.Priority != rulePriority+1 || rule.Table <= tableBase || rule.Src == nil {
			continue
		}
		if _, gone := netlink.LinkByIndex(rule.Table - tableBase); gone != nil {
			for _, stale := range rulesFor(rule.Src, rule.Table) {
				_ = netlink.RuleDel(stale) // harmless if it stays
			}
		}
	}
	return &HostRouter{link: link}, nil
}

// Set replaces what is steered, and leaves alone what stays. The zero
// HostRoutes removes everything.
func (h *HostRouter) Set(next HostRoutes) error {
	var errs []error
	note := func(err error) {
		if !errors.Is(err, unix.EEXIST) && !errors.Is(err, unix.ENOENT) && !errors.Is(err, unix.ESRCH) && !errors.Is(err, unix.EADDRNOTAVAIL) {
			errs = append(errs, err)
		}
	}
	old, index := h.applied, h.link.Attrs().Index
	h.applied = next
	for _, addr := range without(next.Addrs, old.Addrs) {
		note(netlink.AddrAdd(h.link, hostAddr(addr)))
	}
	for _, prefix := range without(old.To, next.To) {
		note(netlink.RouteDel(&netlink.Route{LinkIndex: index, Dst: netaddr.IPNet(prefix), Priority: overlayMetric}))
	}
	for _, prefix := range next.To {
		if i := slices.IndexFunc(next.Addrs, func(a netip.Addr) bool { return a.Is4() == prefix.Addr().Is4() }); i >= 0 {
			note(netlink.RouteReplace(&netlink.Route{LinkIndex: index, Dst: netaddr.IPNet(prefix), Src: next.Addrs[i].AsSlice(), Priority: overlayMetric}))
		} else {
			note(netlink.RouteDel(&netlink.Route{LinkIndex: index, Dst: netaddr.IPNet(prefix), Priority: overlayMetric}))
		}
	}
	for _, addr := range without(old.Addrs, next.Addrs) {
		note(netlink.AddrDel(h.link, hostAddr(addr)))
	}
	for _, prefix := range without(old.From, next.From) {
		for _, rule := range rulesFor(netaddr.IPNet(prefix), tableBase+index) {
			note(netlink.RuleDel(rule))
		}
	}
	for _, prefix := range without(next.From, old.From) {
		everywhere := netip.PrefixFrom(prefix.Addr(), 0).Masked()
		note(netlink.RouteReplace(&netlink.Route{LinkIndex: index, Dst: netaddr.IPNet(everywhere), Table: tableBase + index}))
		for _, rule := range rulesFor(netaddr.IPNet(prefix), tableBase+index) {
			note(netlink.RuleAdd(rule))
		}
	}
	if err := errors.Join(errs...); err != nil {
		return fmt.Errorf("route the host's own packets into %s: %w", h.link.Attrs().Name, err)
	}
	return nil
}

// rulesFor keeps the prefix's own network in the main table, where a strict
// reverse path filter expects it.
func rulesFor(from *net.IPNet, table int) [2]*netlink.Rule {
	within, beyond := netlink.NewRule(), netlink.NewRule()
	within.Priority, within.Src, within.Dst, within.Table = rulePriority, from, from, unix.RT_TABLE_MAIN
	beyond.Priority, beyond.Src, beyond.Table = rulePriority+1, from, table
	return [...]*netlink.Rule{within, beyond}
}

func without[T comparable](all, others []T) []T {
	return slices.DeleteFunc(slices.Clone(all), func(item T) bool { return slices.Contains(others, item) })
}

func hostAddr(addr netip.Addr) *netlink.Addr {
	return &netlink.Addr{IPNet: netaddr.IPNet(netaddr.Host(addr)), Flags: unix.IFA_F_NODAD | unix.IFA_F_NOPREFIXROUTE}
}
