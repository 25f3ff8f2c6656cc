package gen

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/vishvananda/netlink"

	"cairn/internal/header"
)

const resolvePatience = 5 * time.Second

// complete fills in what the user left to Linux, and checks that the stream
// suits the port.
func (s *Stream) complete(ctx context.Context, p *port) error {
	if largest, limit := slices.Max(s.Sizes), p.info.MTU+header.EthernetSize+fcsSize; largest > limit {
		return fmt.Errorf("interface %q carries frames of %d bytes at most, not %d; lower --size or raise its MTU", p.name, limit, largest)
	}
	if !s.Src.First.IsValid() {
		own, err := addresses(p.info.Index)
		if err != nil {
			return err
		}
		i := slices.IndexFunc(own, func(a netip.Addr) bool { return a.IsGlobalUnicast() && a.Is4() == s.Dst.First.Is4() })
		if i < 0 {
			return fmt.Errorf("interface %q has no address of the destination's family; give --src", p.name)
		}
		s.Src = Range{own[i], own[i]}
	}
	if s.NextHopMAC != nil {
		return nil
	}
	hop := net.IP(s.NextHop.AsSlice())
	if hop == nil {
		hop = s.Dst.First.AsSlice()
		routes, err := netlink.RouteGet(hop)
		if err != nil || len(routes) == 0 || routes[0].LinkIndex != p.info.Index {
			return fmt.Errorf("no route to %s leaves by %q; give the next hop with --via", hop, p.name)
		}
		if via, ok := routes[0].Via.(*netlink.Via); ok {
			hop = via.Addr
		} else if routes[0].Gw != nil {
			hop = routes[0].Gw
		}
	}
	var err error
	s.NextHopMAC, err = resolve(ctx, p, hop)
	return err
}

// resolve has Linux find a neighbour's MAC address.
func resolve(ctx context.Context, p *port, hop net.IP) (net.HardwareAddr, error) {
	for deadline := time.Now().Add(resolvePatience); time.Now().Before(deadline) && ctx.Err() == nil; time.Sleep(10 * time.Millisecond) {
		neighbours, _ := netlink.NeighList(p.info.Index, netlink.FAMILY_ALL) // an interrupted dump is tried again
		for _, n := range neighbours {
			if n.IP.Equal(hop) && len(n.HardwareAddr) == len(p.info.MAC) {
				return n.HardwareAddr, nil
			}
		}
		if err := netlink.NeighSet(&netlink.Neigh{LinkIndex: p.info.Index, IP: hop, Flags: netlink.NTF_USE}); err != nil {
			return nil, fmt.Errorf("ask Linux for the MAC address of %s: %w; give it with --via", hop, err)
		}
	}
	return nil, fmt.Errorf("next hop %s does not answer on %q; check the link, or give its MAC address with --via", hop, p.name)
}
