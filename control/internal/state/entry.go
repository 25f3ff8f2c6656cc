package state

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"net/netip"
)

// Key names an entry: its space, its address and its length. A route and an
// end-user prefix have the same key, as they have the same place in the tables.
type Key [18]byte

const (
	spaceIPv4 = iota
	spaceIPv6
	spaceIdentifier
)

// PrefixKey returns the key of a route or an end-user prefix.
func PrefixKey(prefix netip.Prefix) Key {
	if prefix.Addr().Is4() {
		return newKey(spaceIPv4, prefix)
	}
	return newKey(spaceIPv6, prefix)
}

// IdentifierKey returns the key of a SIR address.
func IdentifierKey(addr netip.Addr) Key { return newKey(spaceIdentifier, netip.PrefixFrom(addr, 128)) }

func newKey(space byte, prefix netip.Prefix) (k Key) {
	addr := prefix.Addr().As16()
	if k[0], k[17] = space, byte(prefix.Bits()); space == spaceIPv4 {
		copy(k[1:], addr[12:])
	} else {
		copy(k[1:], addr[:])
	}
	return k
}

// IsIdentifier reports whether the key is that of a SIR address.
func (k Key) IsIdentifier() bool { return k[0] == spaceIdentifier }

// Prefix returns what the key names, a SIR address as a /128.
func (k Key) Prefix() netip.Prefix {
	if k[0] == spaceIPv4 {
		return netip.PrefixFrom(netip.AddrFrom4([4]byte(k[1:])), int(k[17]))
	}
	return netip.PrefixFrom(netip.AddrFrom16([16]byte(k[1:])), int(k[17]))
}

func (k Key) String() string {
	if k.IsIdentifier() {
		return k.Prefix().Addr().String()
	}
	return k.Prefix().String()
}

// compare is bytes.Compare, a word at a time: sorting spends its time here.
func compare(a, b *Key) int {
	be := binary.BigEndian
	x, y := be.Uint64(a[:]), be.Uint64(b[:])
	if x == y {
		x, y = be.Uint64(a[8:]), be.Uint64(b[8:])
	}
	if x == y {
		x, y = uint64(be.Uint16(a[16:])), uint64(be.Uint16(b[16:]))
	}
	return cmp.Compare(x, y)
}

// Kind is what an entry does.
type Kind uint8

// The kinds. Their numbers are on disk: add to the end.
const (
	Unknown     Kind = iota // written by a later version, and left as it is
	Unicast                 // a route to gateways, or to an interface
	Blackhole               // a route
	Unreachable             // a route
	Overlay                 // an end-user prefix and its Servers
	ILA                     // a SIR address and the first address of each locator
	EAF                     // a prefix and its ETR
	EAFInIP                 // the same, reached by IP in IP
	kinds
)

// IsMapping tells a mapping from a route.
func (k Kind) IsMapping() bool { return k == Overlay || k == ILA || k.IsEAF() }

// IsEAF reports whether an entry leads to an ETR.
func (k Kind) IsEAF() bool { return k == EAF || k == EAFInIP }

// Target is all of an entry but its key. Many entries share one.
type Target struct {
	Kind      Kind
	Hops      []netip.Addr
	Interface string
}

// On disk a target is its kind, then fields: a tag, a length and a value. One
// with a kind or a tag that this version lacks is Unknown, so additions need no
// new format version.
const (
	tagHop4 = iota + 1
	tagHop6 // without its trailing zeros
	tagInterface
)

func (t Target) appendTo(b []byte) []byte {
	b = append(b, byte(t.Kind))
	for _, hop := range t.Hops {
		if addr := hop.As16(); hop.Is4() {
			b = appendSized(append(b, tagHop4), addr[12:])
		} else {
			b = appendSized(append(b, tagHop6), bytes.TrimRight(addr[:], "\x00"))
		}
	}
	if t.Interface != "" {
		b = appendSized(append(b, tagInterface), t.Interface)
	}
	return b
}

func decodeTarget(b []byte) Target {
	if len(b) == 0 || Kind(b[0]) >= kinds {
		return Target{}
	}
	t := Target{Kind: Kind(b[0])}
	for b = b[1:]; len(b) > 0; {
		value, rest, ok := cutSized(b[1:])
		switch {
		case ok && b[0] == tagHop4 && len(value) == 4:
			t.Hops = append(t.Hops, netip.AddrFrom4([4]byte(value)))
		case ok && b[0] == tagHop6 && len(value) <= 16:
			var addr [16]byte
			copy(addr[:], value)
			t.Hops = append(t.Hops, netip.AddrFrom16(addr))
		case ok && b[0] == tagInterface:
			t.Interface = string(value)
		default:
			return Target{}
		}
		b = rest
	}
	return t
}

func appendSized[T string | []byte](b []byte, value T) []byte {
	return append(binary.AppendUvarint(b, uint64(len(value))), value...)
}

func cutSized(b []byte) (value, rest []byte, ok bool) {
	size, n := binary.Uvarint(b)
	if n <= 0 || size > uint64(len(b)-n) {
		return nil, nil, false
	}
	return b[n:][:size], b[n:][size:], true
}
