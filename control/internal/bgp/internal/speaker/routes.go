package speaker

import (
	"cmp"
	"encoding/binary"
	"iter"
	"maps"
	"net/netip"
)

// A key is a prefix. Like a route it has no pointer, so that the collector need
// not look through the table.
type key struct {
	high, low uint64 // an IPv4 address is the top of high
	bits      uint8
	space     space
}

type space uint8

const (
	noSpace space = iota
	space4
	spaceEAF // a mapping stands beside a route for the same prefix
	space6
)

func keyOf(p netip.Prefix, eaf bool) key {
	addr := p.Addr().As16()
	k := key{binary.BigEndian.Uint64(addr[:]), binary.BigEndian.Uint64(addr[8:]), uint8(p.Bits()), space6}
	if p.Addr().Is4() {
		if k.high, k.low, k.space = k.low<<32, 0, space4; eaf {
			k.space = spaceEAF
		}
	}
	return k
}

func (k key) prefix() netip.Prefix {
	var addr [16]byte
	binary.BigEndian.PutUint64(addr[:], k.high)
	binary.BigEndian.PutUint64(addr[8:], k.low)
	if k.space == space6 {
		return netip.PrefixFrom(netip.AddrFrom16(addr), int(k.bits))
	}
	return netip.PrefixFrom(netip.AddrFrom4([4]byte(addr[:])), int(k.bits))
}

// near orders keys so that those that are close in a trie are together.
func (k key) near(other key) int {
	if k.space != other.space {
		return cmp.Compare(k.space, other.space)
	}
	return cmp.Compare(k.high, other.high)
}

type route struct {
	set setID
	at  uint32 // its latest place in the queue, which it may have left
}

// A routeMap is map[key]route in half the memory, since most keys fit in a word.
// Filling it is mostly a matter of cache misses and page faults.
type routeMap struct {
	short map[uint64]route
	long  map[key]route
	peak  int
}

func newRouteMap() *routeMap { return &routeMap{short: map[uint64]route{}, long: map[key]route{}} }

// word packs a prefix of up to 48 bits.
func (k key) word() (_ uint64, fits bool) {
	return k.high | uint64(k.bits)<<8 | uint64(k.space), k.bits <= 48
}

func (m *routeMap) get(k key) route {
	if word, fits := k.word(); fits {
		return m.short[word]
	}
	return m.long[k]
}

func (m *routeMap) put(k key, r route) {
	if word, fits := k.word(); fits {
		m.short[word] = r
	} else {
		m.long[k] = r
	}
}

func (m *routeMap) delete(k key) {
	m.peak = max(m.peak, m.len())
	if word, fits := k.word(); fits {
		delete(m.short, word)
	} else {
		delete(m.long, k)
	}
	if m.peak > 4*m.len()+worthFreeing { // a map never shrinks
		m.short, m.long, m.peak = maps.Collect(maps.All(m.short)), maps.Collect(maps.All(m.long)), m.len()
	}
}

func (m *routeMap) len() int { return len(m.short) + len(m.long) }

func (m *routeMap) all() iter.Seq2[key, route] {
	return func(yield func(key, route) bool) {
		for word, r := range m.short {
			if !yield(key{high: word &^ 0xffff, bits: uint8(word >> 8), space: space(word)}, r) {
				return
			}
		}
		maps.All(m.long)(yield)
	}
}
