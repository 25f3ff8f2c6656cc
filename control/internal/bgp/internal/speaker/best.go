package speaker

import (
	"cmp"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/osrg/gobgp/v3/pkg/packet/bgp"

	"cairn/control/internal/bgp/internal/wire"
	"cairn/internal/config"
)

// drainPause lets events gather, so that GoBGP's loop seldom has to wake us.
const drainPause = 2 * time.Millisecond

// maxPaths is the most that share a prefix's load.
const maxPaths = 256

// A decoder is the memory that drain reuses. Its lock keeps batches in order.
type decoder struct {
	mu     sync.Mutex
	events []any
	paths  []bestPath
	set    wire.PathSet
}

// followBest starts moving best paths to the feed. GoBGP must have put out at
// least one, to show what its events look like.
func (s *speaker) followBest() error {
	var sample any
	if local := s.inbox.swap(nil); len(local) > 0 {
		sample = local[0]
	}
	if err := s.internals.learnEvent(sample); err != nil {
		return err
	}
	go func() {
		for range s.inbox.wake {
			s.drain()
			time.Sleep(drainPause)
		}
	}()
	return nil
}

// drain returns when the feed has every change that GoBGP has made so far.
func (s *speaker) drain() {
	d := &s.decoder
	d.mu.Lock()
	defer d.mu.Unlock()
	d.events = s.inbox.swap(d.events)
	for _, event := range d.events {
		if d.paths = s.internals.appendBest(d.paths[:0], event); len(d.paths) > 0 {
			s.bestChanged(d, d.paths)
			if d.paths[0].withdrawn {
				s.janitor.withdrew(d.paths[0].nlri)
			}
		}
	}
	s.tableEvents.Add(uint64(len(d.events)))
	if clear(d.events); cap(d.events) > worthFreeing {
		d.events = nil
	}
}

// bestChanged takes the whole best set of one prefix, or its withdrawal.
func (s *speaker) bestChanged(d *decoder, paths []bestPath) {
	nlri := paths[0].nlri
	prefix, table := prefixOf(nlri)
	// An IPv4-mapped prefix would get past the IPv4 rules of the policy.
	if !prefix.IsValid() || prefix.Addr().Is4In6() || isOwn(nlri) {
		return
	}
	paths = paths[:min(len(paths), maxPaths)]
	if isEAF(nlri) {
		s.eafChanged(&d.set, prefix, paths)
		return
	}
	d.set.Paths = d.set.Paths[:0]
	for _, p := range paths {
		// Local routes have no session, nor have those of a neighbour just removed.
		from, ok := s.sessions.get(p.neighbor)
		if table == ofMappings && from.Kind == config.KindRelay {
			from.Kind = config.KindServer // a gateway, speaking for its own Clients
		}
		if !ok || p.withdrawn || isExternal(from.Kind) != (table == ofRoutes) {
			continue
		}
		if from.Kind == config.KindMapper { // one copy is enough, and its next hop means nothing
			if attribute := attributeOf(p.attributes); attribute != "" {
				d.set.Kind, d.set.Paths = from.Kind, append(d.set.Paths, wire.Path{Neighbor: from.Address, Attribute: attribute})
				break
			}
		} else if path, usable := resolve(&from, nextHopOf(p.attributes)); usable {
			if from.Kind == config.KindILA {
				path.Origin, path.Shared = claimant(p.attributes, from.Address)
			}
			d.set.Kind, d.set.Paths = from.Kind, append(d.set.Paths, path)
		}
	}
	if len(d.set.Paths) == 0 {
		s.feed.withdraw(prefix, table)
		return
	}
	slices.SortFunc(d.set.Paths, func(a, b wire.Path) int {
		return cmp.Or(a.Neighbor.Compare(b.Neighbor), a.NextHop.Compare(b.NextHop))
	})
	s.feed.announce(prefix, &d.set)
}

// resolve gives a next hop the meaning that it has for the neighbour's kind.
func resolve(from *session, nextHop netip.Addr) (path wire.Path, usable bool) {
	switch {
	case from.Kind == config.KindServer:
		nextHop = from.Locator
	case from.Kind == config.KindILA:
		if !nextHop.Is6() || !nextHop.IsGlobalUnicast() {
			return path, false
		}
	case !nextHop.IsValid() || nextHop.IsUnspecified():
		// Of a pair of IPv6 next hops, GoBGP keeps the global one even if it is ::.
		nextHop = from.Address
	}
	path = wire.Path{Neighbor: from.Address, NextHop: nextHop}
	if nextHop.IsLinkLocalUnicast() {
		path.Link = from.local.link
	}
	return path, !nextHop.IsMulticast()
}

func prefixOf(nlri bgp.AddrPrefixInterface) (_ netip.Prefix, table source) {
	var ip net.IP
	var bits uint8
	switch n := nlri.(type) {
	case *bgp.IPAddrPrefix:
		ip, bits = n.Prefix.To4(), n.Length
	case *bgp.IPv6AddrPrefix:
		ip, bits = n.Prefix.To16(), n.Length
	case *bgp.LabeledVPNIPAddrPrefix:
		ip, bits, table = n.Prefix.To4(), n.IPPrefixLen(), ofMappings
	case *bgp.LabeledVPNIPv6AddrPrefix:
		ip, bits, table = n.Prefix.To16(), n.IPPrefixLen(), ofMappings
	}
	addr, _ := netip.AddrFromSlice(ip)
	return netip.PrefixFrom(addr, int(bits)).Masked(), table
}

// nextHopOf prefers MP_REACH_NLRI: a path that has it came in it, and a NEXT_HOP
// beside it belongs to other prefixes of the same UPDATE.
func nextHopOf(attributes []bgp.PathAttributeInterface) (nextHop netip.Addr) {
	for _, attr := range attributes {
		switch attr := attr.(type) {
		case *bgp.PathAttributeMpReachNLRI:
			return addrOf(attr.Nexthop)
		case *bgp.PathAttributeNextHop:
			nextHop = addrOf(attr.Value)
		}
	}
	return nextHop
}

func addrOf(ip net.IP) netip.Addr {
	addr, _ := netip.AddrFromSlice(ip)
	return addr.Unmap()
}
