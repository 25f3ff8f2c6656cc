package kernel

import (
	"cmp"
	"net/netip"
	"reflect"
	"slices"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"cairn/internal/netaddr"
)

// links reads all links and addresses. They are few, and only a dump gives
// addresses in order, so a notification serves just as a prompt.
func (c *client) links() ([]Link, error) {
	links := []Link{}
	err := c.dump(unix.RTM_GETLINK, nl.NewIfInfomsg(unix.AF_UNSPEC), func(body []byte) {
		links = append(links, parseLink(body))
	})
	if err != nil {
		return nil, err
	}
	slices.SortFunc(links, func(a, b Link) int { return a.Index - b.Index })

	var addrs []address
	err = c.dump(unix.RTM_GETADDR, nl.NewIfAddrmsg(unix.AF_UNSPEC), func(body []byte) {
		if a, ok := parseAddress(body); ok {
			addrs = append(addrs, a)
		}
	})
	if err != nil {
		return nil, err
	}
	slices.SortStableFunc(addrs, func(a, b address) int { return cmp.Compare(a.demoted, b.demoted) })
	for _, a := range addrs {
		if link := findLink(links, a.link); link != nil {
			link.Addrs = append(link.Addrs, a.prefix)
		}
	}
	return links, nil
}

func (m *Mirror) refreshLinks() error {
	links, err := m.client.links()
	if err != nil {
		return err
	}
	if slices.ContainsFunc(links, func(l Link) bool { return l.Up && !m.stayedUp(l) }) {
		m.requestDumps(dumpIPv4, dumpIPv6) // this dump may be ahead of the link's notification
	}
	if !reflect.DeepEqual(links, m.links) {
		m.links, m.next.Links = links, links
	}
	return nil
}

// stayedUp reports whether link is up, and was when last dumped.
func (m *Mirror) stayedUp(link Link) bool {
	known := findLink(m.links, link.Index)
	return link.Up && known != nil && known.Up
}

func findLink(links []Link, index int) *Link {
	i, ok := slices.BinarySearchFunc(links, index, func(l Link, index int) int { return l.Index - index })
	if !ok {
		return nil
	}
	return &links[i]
}

func parseLink(body []byte) Link {
	header := nl.DeserializeIfInfomsg(body)
	const up = unix.IFF_UP | unix.IFF_LOWER_UP
	link := Link{
		Index:    int(header.Index),
		Up:       header.Flags&(up|unix.IFF_DORMANT) == up,
		Loopback: header.Flags&unix.IFF_LOOPBACK != 0,
	}
	for kind, value := range attributes(body[unix.SizeofIfInfomsg:]) {
		switch {
		case kind == unix.IFLA_IFNAME:
			link.Name = unix.ByteSliceToString(value)
		case kind == unix.IFLA_MTU:
			link.MTU = int(native.Uint32(value))
		case kind == unix.IFLA_ADDRESS && len(value) == len(link.MAC):
			link.MAC = [6]byte(value)
		}
	}
	return link
}

type address struct {
	link    int
	prefix  netip.Prefix
	demoted uint8 // not zero if secondary, temporary or deprecated
}

func parseAddress(body []byte) (address, bool) {
	header := nl.DeserializeIfAddrmsg(body)
	var local, peer netip.Addr
	for kind, value := range attributes(body[unix.SizeofIfAddrmsg:]) {
		switch kind {
		case unix.IFA_LOCAL:
			local, _ = netip.AddrFromSlice(value)
		case unix.IFA_ADDRESS:
			peer, _ = netip.AddrFromSlice(value)
		}
	}
	prefix := netip.PrefixFrom(peer, int(header.Prefixlen))
	if local.IsValid() && local != peer {
		prefix = netaddr.Host(local) // the length given is the peer's
	}
	return address{
		link:    int(header.Index),
		prefix:  prefix,
		demoted: header.Flags & (unix.IFA_F_SECONDARY | unix.IFA_F_DEPRECATED),
	}, isIP(header.Family) && prefix.IsValid() && header.Flags&unix.IFA_F_DADFAILED == 0
}

func isIP(family uint8) bool { return family == unix.AF_INET || family == unix.AF_INET6 }
