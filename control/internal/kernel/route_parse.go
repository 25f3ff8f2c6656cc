package kernel

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// rtaNexthopID is RTA_NH_ID, the nexthop object that a route uses.
const rtaNexthopID = 30

// A candidate is one of the kernel's routes for a prefix.
type candidate struct {
	metric    uint32
	object    uint32    // its nexthop object, or 0
	kind      RouteType // Gone if every next hop is dead
	connected bool
	hops      []NextHop // sorted
}

// A routeMessage is a route as a notification or a dump gives it.
type routeMessage struct {
	prefix netip.Prefix
	candidate
	opaque bool // unicast, but through an encapsulation or an unexpanded object
}

var routeTypes = map[uint8]RouteType{
	unix.RTN_UNICAST:     Unicast,
	unix.RTN_BLACKHOLE:   Blackhole,
	unix.RTN_UNREACHABLE: Unreachable,
	unix.RTN_THROW:       Unreachable, // no table after the main one is mirrored
	unix.RTN_PROHIBIT:    Prohibit,
}

// parseRoute reports false for a route that is not mirrored.
func parseRoute(body []byte) (routeMessage, bool) {
	header := nl.DeserializeRtMsg(body)
	r := routeMessage{candidate: candidate{kind: routeTypes[header.Type]}}
	if !isIP(header.Family) || header.Table != unix.RT_TABLE_MAIN || r.kind == Gone ||
		header.Tos != 0 || header.Src_len != 0 || header.Flags&unix.RTM_F_CLONED != 0 {
		return r, false
	}

	dst := netip.IPv6Unspecified()
	if header.Family == unix.AF_INET {
		dst = netip.IPv4Unspecified()
	}
	var multipath []byte
	attrs := body[unix.SizeofRtMsg:]
	for kind, value := range attributes(attrs) {
		switch kind {
		case unix.RTA_DST:
			dst, _ = netip.AddrFromSlice(value)
		case unix.RTA_PRIORITY:
			r.metric = native.Uint32(value)
		case rtaNexthopID:
			r.object = native.Uint32(value)
		case unix.RTA_MULTIPATH:
			multipath = value
		}
	}
	r.prefix = netip.PrefixFrom(dst, int(header.Dst_len))
	if r.kind == Unicast {
		r.parseHops(attrs, multipath, uint8(header.Flags))
		r.connected = header.Protocol == unix.RTPROT_KERNEL && len(r.hops) == 1 && !r.hops[0].Gateway.IsValid()
	}
	multicast := dst.IsMulticast() && header.Dst_len >= 4
	return r, r.prefix.IsValid() && !multicast && !dst.IsLinkLocalUnicast() && !dst.Is4In6()
}

func (r *routeMessage) parseHops(attrs, multipath []byte, flags uint8) {
	if multipath == nil {
		r.addHop(NextHop{Weight: 1}, flags, attrs)
	}
	for b := multipath; len(b) >= unix.SizeofRtNexthop; {
		size := min(max(int(native.Uint16(b)), unix.SizeofRtNexthop), len(b))
		r.addHop(NextHop{Link: int(native.Uint32(b[4:])), Weight: int(b[3]) + 1}, b[2], b[unix.SizeofRtNexthop:size])
		b = skip(b, size)
	}
	r.hops = normalize(r.hops)
	switch {
	case len(r.hops) > 0:
	case r.opaque:
		r.kind = Unreachable // a shorter prefix would send its packets the wrong way
	default:
		r.kind = Gone
	}
}

func (r *routeMessage) addHop(hop NextHop, flags uint8, attrs []byte) {
	encapsulated := false
	for kind, value := range attributes(attrs) {
		switch kind {
		case unix.RTA_OIF:
			hop.Link = int(native.Uint32(value))
		case unix.RTA_GATEWAY:
			hop.Gateway, _ = netip.AddrFromSlice(value)
		case unix.RTA_VIA:
			hop.Gateway, _ = netip.AddrFromSlice(value[2:]) // after the family
		case unix.RTA_ENCAP:
			encapsulated = true
		}
	}
	switch {
	case flags&unix.RTNH_F_DEAD != 0:
	case encapsulated || hop.Link == 0:
		r.opaque = true
	default:
		r.hops = append(r.hops, hop)
	}
}

// normalize removes the ways in which Linux describes one set differently
// from one message to the next.
func normalize(hops []NextHop) []NextHop {
	if len(hops) == 1 {
		hops[0].Weight = 1
	}
	slices.SortFunc(hops, func(a, b NextHop) int {
		return cmp.Or(a.Link-b.Link, a.Gateway.Compare(b.Gateway), a.Weight-b.Weight)
	})
	return hops
}
