package speaker

import (
	"context"
	"net"
	"net/netip"
	"slices"

	"cairn/control/internal/bgp/internal/wire"
)

// A localEnd is this host as one neighbour sees it.
type localEnd struct {
	link string
	// The next hops to announce. Where one is zero, the session's own address
	// serves: as RFC 8950 has it for IPv4, and IPv4-mapped for IPv6.
	ipv4, ipv6 netip.Addr
}

// findLocalEnd looks on the session's interface for the next hops that the
// session's own address cannot give.
func findLocalEnd(n wire.Neighbor) (end localEnd) {
	source := n.LocalAddress
	if !source.IsValid() {
		// Connecting a UDP socket asks the routing table and sends nothing.
		conn, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(netip.AddrPortFrom(n.Address, n.Port)))
		if err != nil {
			return end
		}
		source = conn.LocalAddr().(*net.UDPAddr).AddrPort().Addr().Unmap()
		_ = conn.Close()
	}
	var addrs []netip.Addr
	end.link, addrs = linkWith(source)
	for _, addr := range addrs {
		switch {
		case !addr.IsGlobalUnicast(), addr.Is4() == source.Is4() && source.IsGlobalUnicast():
		case addr.Is4() && !end.ipv4.IsValid():
			end.ipv4 = addr
		case addr.Is6() && !end.ipv6.IsValid():
			end.ipv6 = addr
		}
	}
	return end
}

// linkWith returns the name and addresses of the interface that holds source.
func linkWith(source netip.Addr) (string, []netip.Addr) {
	links, _ := net.Interfaces() // with none, the session's address serves
	for _, link := range links {
		networks, _ := link.Addrs()
		var addrs []netip.Addr
		for _, network := range networks {
			if prefix, err := netip.ParsePrefix(network.String()); err == nil {
				addrs = append(addrs, prefix.Addr())
			}
		}
		if slices.Contains(addrs, source) {
			return link.Name, addrs
		}
	}
	return "", nil
}

// refreshLocalEnd follows addresses and routes that have changed since the
// neighbour was configured.
func (s *speaker) refreshLocalEnd(n wire.Neighbor) error {
	ctx := context.Background()
	s.mu.Lock()
	defer s.mu.Unlock()
	end, changed := findLocalEnd(n), false
	s.sessions.update(n.Address, func(session *session) {
		if changed = session.Neighbor == n && session.local != end; changed {
			session.local = end
		}
	})
	if !changed {
		return nil
	}
	if err := s.setPolicies(ctx, s.settings); err != nil {
		return err
	}
	return s.resend(ctx, n.Address)
}
