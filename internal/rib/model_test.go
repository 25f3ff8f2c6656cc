package rib

import (
	"maps"
	"net/netip"
	"reflect"
	"slices"

	"cairn/internal/fib"
	"cairn/internal/netaddr"
	"cairn/internal/stats"
)

// model keeps every route by itself and works each answer out from nothing.
type model struct {
	routes    map[modelKey]Route
	links     map[int]Link
	neighbors map[neighborKey][6]byte
	overlay   Overlay
}

type modelKey struct {
	prefix     netip.Prefix
	source     Source
	identifier bool
}

// outcome is the part of an action that says where a packet goes.
type outcome struct {
	kind           fib.Kind
	reason         stats.Drop
	flags          fib.Flags
	port           uint8
	macs           [12]byte
	remote, source [16]byte
}

// shares gives each outcome's fraction of the flows.
type shares map[outcome]float64

func sharesOf(actions []fib.Action) shares {
	s := shares{}
	for _, a := range actions {
		s[outcome{a.Kind, a.Reason, a.Flags &^ fib.Stale, a.Port, a.MACs, a.Remote, a.Source}] += 1 / float64(len(actions))
	}
	return s
}

// way is a neighbour, a link, or the kind of route that the search ended at.
type way struct {
	kind    fib.Kind
	reason  stats.Drop
	link    int
	gateway netip.Addr
}

type ways map[way]float64

func addScaled[K comparable](into, from map[K]float64, weight int) {
	var total float64
	for _, share := range from {
		total += share
	}
	for key, share := range from {
		into[key] += share / total * float64(max(weight, 1))
	}
}

// candidates lists the routes that match addr in order of preference.
func (m *model) candidates(addr netip.Addr, identifier bool) (keys []modelKey) {
	for key := range m.routes {
		if key.identifier == identifier && key.prefix.Contains(addr) {
			keys = append(keys, key)
		}
	}
	slices.SortFunc(keys, func(a, b modelKey) int {
		return (b.prefix.Bits()-a.prefix.Bits())*int(sources) + int(a.source) - int(b.source)
	})
	return keys
}

// search is the resolution of root, on its way through some addresses.
type search struct {
	*model
	root Route
	seen []netip.Addr
}

func (s search) reach(addr, target netip.Addr, allowed func(bits int) bool) ways {
	if slices.Contains(s.seen, addr) {
		return nil
	}
	s.seen = append(slices.Clone(s.seen), addr)
	for _, key := range s.candidates(addr, false) {
		route := s.routes[key]
		if !allowed(key.prefix.Bits()) || reflect.DeepEqual(route, s.root) {
			continue
		}
		found := ways{{kind: route.Kind, reason: route.Reason}: 1}
		if route.Kind == fib.Forward {
			found = s.forward(route, target)
		}
		dead := route.Kind == fib.Tunnel && !slices.ContainsFunc(route.Hops, func(h Hop) bool { return len(s.outer(fib.Tunnel, h.Addr)) > 0 })
		if len(found) > 0 && !dead {
			return found
		}
	}
	return nil
}

func (s search) forward(route Route, target netip.Addr) ways {
	all := ways{}
	for _, hop := range route.Hops {
		switch {
		case hop.Link == 0:
			addScaled(all, s.gateway(hop.Addr, route.Source), int(hop.Weight))
		case !s.links[hop.Link].Up:
		case hop.Addr.IsValid():
			addScaled(all, ways{{kind: fib.Forward, link: hop.Link, gateway: hop.Addr}: 1}, int(hop.Weight))
		case target.IsValid():
			addScaled(all, ways{{kind: fib.Forward, link: hop.Link, gateway: target}: 1}, int(hop.Weight))
		default:
			addScaled(all, ways{{kind: fib.Connected, link: hop.Link}: 1}, int(hop.Weight))
		}
	}
	return all
}

func (s search) gateway(addr netip.Addr, source Source) ways {
	own := slices.DeleteFunc(s.candidates(addr, false), func(k modelKey) bool {
		return k.source != SourceLocal && k.source != SourceConnected
	})
	for _, key := range own {
		if found := s.forward(s.routes[key], addr); len(found) > 0 || key.source == SourceLocal {
			return found
		}
	}
	if len(own) > 0 {
		return nil
	}
	found := s.reach(addr, addr, func(bits int) bool { return bits > 0 || source == SourceBGP })
	maps.DeleteFunc(found, func(w way, _ float64) bool { return w.kind != fib.Forward && w.kind != fib.Reject })
	return found
}

// outer finds the ways for a packet that was tunnelled or translated to addr.
func (s search) outer(kind fib.Kind, addr netip.Addr) (found ways) {
	if kind == fib.Translate {
		found = s.reach(addr, netip.Addr{}, func(bits int) bool { return bits <= 64 })
	} else if s.locator(addr) >= 0 {
		found = s.reach(addr, addr, func(int) bool { return true })
	}
	maps.DeleteFunc(found, func(w way, _ float64) bool {
		return w.kind == fib.Reject || w.kind == fib.Local || w.kind == fib.Restore ||
			w.kind == fib.Forward && s.links[w.link].Port == NoPort
	})
	return found
}

func (m *model) locator(remote netip.Addr) int {
	return slices.IndexFunc(m.overlay.Locators, func(a netip.Addr) bool { return a.BitLen() == remote.BitLen() })
}

func (m *model) plain(w way) outcome {
	link := m.links[w.link]
	mac, known := m.neighbors[neighborKey{w.link, w.gateway}]
	switch {
	case w.kind == fib.Reject:
		return outcome{kind: fib.Reject, reason: w.reason}
	case link.Port == NoPort:
		return outcome{kind: fib.Reject, reason: stats.DropNoPort}
	case w.kind == fib.Connected:
		return outcome{kind: fib.Connected, port: uint8(link.Port)}
	case !known:
		return outcome{kind: fib.Forward, port: uint8(link.Port), remote: w.gateway.As16(), flags: fib.Unresolved}
	}
	return outcome{kind: fib.Forward, port: uint8(link.Port), remote: w.gateway.As16(), macs: [12]byte(append(mac[:], link.MAC[:]...))}
}

func (m *model) rewritten(kind fib.Kind, remote netip.Addr, w way) outcome {
	o := outcome{flags: fib.Reroute}
	if w.kind == fib.Forward {
		o = m.plain(w)
	}
	o.kind, o.remote = kind, remote.As16()
	if kind == fib.Tunnel {
		o.source = m.overlay.Locators[m.locator(remote)].As16()
		if remote.Is6() {
			o.flags |= fib.Outer6
		}
		if m.overlay.UDP {
			o.flags |= fib.UDP
		}
	}
	return o
}

// use returns what a route does with packets: nothing if it cannot be used.
func (m *model) use(route Route) shares {
	s, all := search{model: m, root: route}, shares{}
	switch route.Kind {
	case fib.Forward:
		for w, share := range s.forward(route, netip.Addr{}) {
			all[m.plain(w)] += share
		}
	case fib.Tunnel, fib.Translate:
		for _, hop := range route.Hops {
			some := shares{}
			for w, share := range s.outer(route.Kind, hop.Addr) {
				some[m.rewritten(route.Kind, hop.Addr, w)] += share
			}
			addScaled(all, some, int(hop.Weight))
		}
	case fib.Restore:
		all[outcome{kind: fib.Restore, remote: sir.Addr().As16()}] = 1
	default:
		all[outcome{kind: route.Kind, reason: route.Reason}] = 1
	}
	for _, worse := range []func(outcome, float64) bool{
		func(o outcome, _ float64) bool { return o.kind == fib.Reject },
		func(o outcome, _ float64) bool { return o.flags&fib.Unresolved != 0 },
	} {
		rest := maps.Clone(all)
		if maps.DeleteFunc(rest, worse); len(rest) > 0 {
			all = rest
		}
	}
	fractions := shares{}
	addScaled(fractions, all, 1)
	return fractions
}

func (m *model) best(addr netip.Addr, identifier bool) (modelKey, shares) {
	for _, key := range m.candidates(addr, identifier) {
		if s := m.use(m.routes[key]); len(s) > 0 {
			return key, s
		}
	}
	return modelKey{}, shares{{}: 1}
}

func (m *model) lookup(addr netip.Addr) (netip.Prefix, shares) {
	key, s := m.best(addr, false)
	if m.routes[key].Kind == fib.Domain && len(m.candidates(addr, true)) > 0 {
		if key, s = m.best(addr, true); !key.identifier {
			s = shares{{kind: fib.Reject, reason: stats.DropUnreachable}: 1}
		}
		return netaddr.Host(addr), s
	}
	for host := range m.neighbors {
		onLink := m.plain(way{kind: fib.Connected, link: host.link})
		if host.addr == addr && len(s) == 1 && s[onLink] > 0 {
			return key.prefix, shares{m.plain(way{kind: fib.Forward, link: host.link, gateway: addr}): 1}
		}
	}
	return key.prefix, s
}
