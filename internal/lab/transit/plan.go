package transit

import (
	"errors"
	"fmt"
	"net"

	"github.com/vishvananda/netlink"

	"cairn/internal/lab"
)

// A Pair is an address or a prefix in each family.
type Pair [2]string

// The address plan. C lies inside B, and D beside the unmapped Legacy. The host c
// holds both.
var (
	PrefixA      = Pair{"198.19.1.0/24", "2001:db8:a::/48"}
	A            = Pair{"198.19.1.2", "2001:db8:a::2"}
	PrefixB      = Pair{"198.19.128.0/17", "2001:db8:b00::/40"}
	B            = Pair{"198.19.128.2", "2001:db8:b00::2"}
	PrefixC      = Pair{"198.19.129.0/24", "2001:db8:b01::/48"}
	C            = Pair{"198.19.129.2", "2001:db8:b01::2"}
	PrefixD      = Pair{"203.0.113.64/26", "2001:db8:e01::/48"}
	D            = Pair{"203.0.113.66", "2001:db8:e01::2"}
	PrefixLegacy = Pair{"203.0.113.0/24", "2001:db8:e00::/40"}
	Legacy       = Pair{"203.0.113.2", "2001:db8:e00::2"}
)

// Addr is an address on a numbered link, whose router is host 1.
func Addr(link, host int) Pair {
	return Pair{fmt.Sprintf("198.18.%d.%d", link, host), fmt.Sprintf("2001:db8:f:%d::%d", link, host)}
}

func subnet(link int) Pair {
	return Pair{fmt.Sprintf("198.18.%d.0/24", link), fmt.Sprintf("2001:db8:f:%d::/64", link)}
}

func (p Pair) onLink() []string { return []string{p[lab.IPv4] + "/24", p[lab.IPv6] + "/64"} }
func (p Pair) alone() Pair      { return Pair{p[lab.IPv4] + "/32", p[lab.IPv6] + "/128"} }

// The links. Those up to linkCore are in transit space.
const (
	linkITR1 = iota + 1
	linkM1
	linkM2
	linkM3
	linkETR1
	linkETR2
	linkCore
	linkLegacy
	linkA
	linkB1
	linkB2
	linkC
	linkPeer
	linkAnycast
)

func hold(h *lab.Host, addr Pair) error {
	own := addr.alone()
	return h.AddAddrs("lo", own[:]...)
}

func route(h *lab.Host, prefix, via Pair) error {
	return errors.Join(h.Route(prefix[lab.IPv4], via[lab.IPv4]), h.Route(prefix[lab.IPv6], via[lab.IPv6]))
}

// routeFrom gives a host default routes that choose its source address.
func routeFrom(h *lab.Host, source, via Pair) error {
	var errs []error
	for f := range source {
		errs = append(errs, h.Netlink().RouteReplace(&netlink.Route{Gw: net.ParseIP(via[f]), Src: net.ParseIP(source[f])}))
	}
	return errors.Join(errs...)
}
