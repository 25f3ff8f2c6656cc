package kernel

import (
	"net/netip"
	"slices"

	"golang.org/x/sys/unix"
)

// A routeTable holds one family's routes. A million prefixes share a few lists
// of candidates, so the big map is small and has no pointers to scan.
type routeTable struct {
	family  uint8
	slots   map[prefixKey]slot
	lists   listPool
	dump    uint8 // counts dumps, and wraps
	deletes int   // notifications of deletion so far

	// The prefixes touched since the last event, and what it left them as.
	changes []Route
	changed map[prefixKey]bool
}

type prefixKey struct {
	addr [16]byte
	bits uint8
}

type slot struct {
	list [4]byte // as bytes, to need no padding beside the key
	seen uint8   // the dump in or after which Linux last spoke of the prefix
}

func (s slot) id() uint32 { return native.Uint32(s.list[:]) }

func newRouteTable(family uint8) *routeTable {
	return &routeTable{family: family, slots: map[prefixKey]slot{}, lists: newListPool(), changed: map[prefixKey]bool{}}
}

func keyOf(prefix netip.Prefix) prefixKey {
	return prefixKey{prefix.Addr().As16(), uint8(prefix.Bits())}
}

func (t *routeTable) prefixOf(key prefixKey) netip.Prefix {
	addr := netip.AddrFrom16(key.addr)
	if t.family == unix.AF_INET {
		addr = addr.Unmap()
	}
	return netip.PrefixFrom(addr, int(key.bits))
}

func (t *routeTable) get(prefix netip.Prefix) candidates {
	return t.lists.get(t.slots[keyOf(prefix)].id())
}

// set replaces a prefix's candidates. It does not keep the slice cs.
func (t *routeTable) set(prefix netip.Prefix, cs candidates) {
	key := keyOf(prefix)
	old, id := t.slots[key].id(), t.lists.acquire(cs)
	if id != old && !t.changed[key] {
		before := t.lists.get(old).best()
		before.Prefix = prefix
		t.changes, t.changed[key] = append(t.changes, before), true
	}
	t.lists.release(old)
	if len(cs) == 0 {
		delete(t.slots, key)
		return
	}
	s := slot{seen: t.dump}
	native.PutUint32(s.list[:], id)
	t.slots[key] = s
}

// takeChanges appends the best routes that differ from those last taken.
func (t *routeTable) takeChanges(routes []Route) []Route {
	for i, before := range t.changes {
		now := t.get(before.Prefix).best()
		now.Prefix = before.Prefix
		if now.Type != before.Type || now.Connected != before.Connected || !slices.Equal(now.NextHops, before.NextHops) {
			routes = append(slices.Grow(routes, len(t.changes)-i), now)
		}
	}
	t.changes = t.changes[:0]
	clear(t.changed)
	return routes
}

// A listPool numbers the distinct lists of candidates. 0 is the empty list.
type listPool struct {
	ids     map[string]uint32
	entries []pooledList
	free    []uint32
	key     []byte // scratch
}

type pooledList struct {
	list  candidates
	key   string
	users int
}

func newListPool() listPool {
	return listPool{ids: map[string]uint32{"": 0}, entries: make([]pooledList, 1)}
}

func (p *listPool) get(id uint32) candidates { return p.entries[id].list }

func (p *listPool) acquire(cs candidates) uint32 {
	p.key = appendKey(p.key[:0], cs)
	id, ok := p.ids[string(p.key)]
	if !ok {
		if n := len(p.free); n > 0 {
			id, p.free = p.free[n-1], p.free[:n-1]
		} else {
			id, p.entries = uint32(len(p.entries)), append(p.entries, pooledList{})
		}
		p.entries[id] = pooledList{list: slices.Clone(cs), key: string(p.key)}
		p.ids[p.entries[id].key] = id
	}
	p.entries[id].users++
	return id
}

func (p *listPool) release(id uint32) {
	e := &p.entries[id]
	if e.users--; e.users == 0 && id != 0 {
		delete(p.ids, e.key)
		*e, p.free = pooledList{}, append(p.free, id)
	}
}

// appendKey encodes cs so that only equal lists give equal bytes.
func appendKey(b []byte, cs candidates) []byte {
	for _, c := range cs {
		var connected uint8
		if c.connected {
			connected = 1
		}
		b = append(b, uint8(c.kind), connected)
		b = native.AppendUint32(b, c.metric)
		b = native.AppendUint32(b, c.object)
		b = native.AppendUint32(b, uint32(len(c.hops)))
		for _, hop := range c.hops {
			gateway := hop.Gateway.As16()
			b = append(append(b, uint8(hop.Gateway.BitLen())), gateway[:]...)
			b = native.AppendUint32(b, uint32(hop.Link))
			b = native.AppendUint32(b, uint32(hop.Weight))
		}
	}
	return b
}
