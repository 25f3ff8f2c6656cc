package exchange

import (
	"encoding/binary"
	"errors"
	"net/netip"
	"time"

	"cairn/internal/config"
)

// The value of the BGP attribute, in network order. Origin and issued are
// additions to appendix A. docs/bgp.md describes each field.
//
//	attribute = type:u16 length:u16 origin:8 issued:u64 mapping*
//	mapping   = bits:u8 prefix:4|16 key:32 ttl:u16 count:u8 etr*
//	etr       = type:u16 address:4|16 priority:u16
const headerSize = 20

// Address types are IANA's address family numbers.
const (
	typeIPv4 = 1
	typeIPv6 = 2
)

var (
	errMalformed   = errors.New("the attribute is malformed")
	errAddressType = errors.New("the address type is unknown")
)

// A Mapping with no ETRs ends what its origin said of the prefix before.
type Mapping = config.APTMapping

// An Origin is the AS number and router ID of the mapper that issued a mapping.
type Origin [8]byte

// OriginOf returns the origin of a mapper's own mappings. It is zero without BGP.
func OriginOf(c *config.BGP) (o Origin) {
	if c != nil {
		binary.BigEndian.PutUint32(o[:], c.ASN)
		copy(o[4:], c.RouterID.AsSlice())
	}
	return o
}

// An announcement has at least one mapping, and all are of one family.
type announcement struct {
	origin   Origin
	issued   time.Time // in whole milliseconds
	mappings []Mapping
}

func typeOf(addr netip.Addr) uint16 {
	if addr.Is4() {
		return typeIPv4
	}
	return typeIPv6
}

func (a announcement) encode() []byte {
	be := binary.BigEndian
	b := be.AppendUint16(nil, typeOf(a.mappings[0].Prefix.Addr()))
	b = be.AppendUint64(append(append(b, 0, 0), a.origin[:]...), uint64(a.issued.UnixMilli()))
	for _, m := range a.mappings {
		b = append(append(b, byte(m.Prefix.Bits())), m.Prefix.Addr().AsSlice()...)
		b = append(be.AppendUint16(append(b, m.Key[:]...), m.TTLHours), byte(len(m.ETRs)))
		for _, etr := range m.ETRs {
			b = be.AppendUint16(append(be.AppendUint16(b, typeOf(etr.Address)), etr.Address.AsSlice()...), etr.Priority)
		}
	}
	be.PutUint16(b[2:], uint16(len(b)-headerSize))
	return b
}

// decode takes an attribute whole or not at all.
func decode(b []byte) (announcement, error) {
	r := reader{rest: b}
	addressType, length := r.uint16(), r.uint16()
	if !r.bad && addressType != typeIPv4 && addressType != typeIPv6 {
		return announcement{}, errAddressType
	}
	a := announcement{origin: Origin(r.take(len(Origin{})))}
	a.issued = time.UnixMilli(int64(binary.BigEndian.Uint64(r.take(8))))
	r.require(length > 0 && int(length) == len(r.rest))
	for !r.bad && len(r.rest) > 0 {
		a.mappings = append(a.mappings, r.mapping(addressType))
	}
	if r.bad {
		return announcement{}, errMalformed
	}
	return a, nil
}

// A reader gives zeros past the end, and remembers that something was wrong.
type reader struct {
	rest []byte
	bad  bool
}

func (r *reader) require(ok bool) { r.bad = r.bad || !ok }

func (r *reader) take(n int) []byte {
	if r.require(n <= len(r.rest)); r.bad {
		return make([]byte, n)
	}
	field := r.rest[:n]
	r.rest = r.rest[n:]
	return field
}

func (r *reader) uint16() uint16 { return binary.BigEndian.Uint16(r.take(2)) }

func (r *reader) addr(addressType uint16) netip.Addr {
	if addressType == typeIPv4 {
		return netip.AddrFrom4([4]byte(r.take(4)))
	}
	r.require(addressType == typeIPv6)
	return netip.AddrFrom16([16]byte(r.take(16)))
}

func (r *reader) mapping(addressType uint16) (m Mapping) {
	bits := int(r.take(1)[0])
	m.Prefix = netip.PrefixFrom(r.addr(addressType), bits)
	m.Key, m.TTLHours = config.PublicKey(r.take(len(m.Key))), r.uint16()
	for range r.take(1)[0] {
		m.ETRs = append(m.ETRs, config.APTETR{Address: r.addr(r.uint16()), Priority: r.uint16()})
	}
	r.require(m.TTLHours > 0 && m.Usable())
	return m
}
