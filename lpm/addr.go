package lpm

import (
	"encoding/binary"
	"math/bits"
	"net/netip"
)

// Addr6 is an IPv6 address as two numbers: Hi is its first eight bytes read as
// big-endian, and Lo the rest.
type Addr6 struct{ Hi, Lo uint64 }

// leftAligned puts an IPv4 address in the top 32 bits, so that one
// implementation serves both families.
func leftAligned(a netip.Addr) Addr6 {
	b := a.As16()
	hi, lo := binary.BigEndian.Uint64(b[:8]), binary.BigEndian.Uint64(b[8:])
	if a.Is4() {
		return Addr6{Hi: lo << 32}
	}
	return Addr6{hi, lo}
}

// shift drops the first n bits.
func (a Addr6) shift(n uint) Addr6 {
	if n >= 64 {
		return Addr6{Hi: a.Lo << (n - 64)}
	}
	return Addr6{a.Hi<<n | a.Lo>>(64-n), a.Lo << n}
}

// field returns the n bits that follow the first skip.
func (a Addr6) field(skip, n uint) uint32 { return uint32(a.shift(skip).Hi >> (64 - n)) }

// truncate keeps the first n bits.
func (a Addr6) truncate(n uint) Addr6 {
	const ones = ^uint64(0)
	if n <= 64 {
		return Addr6{Hi: a.Hi &^ (ones >> n)}
	}
	return Addr6{a.Hi, a.Lo &^ (ones >> (n - 64))}
}

// common counts the leading bits that a and b share.
func (a Addr6) common(b Addr6) uint {
	if a.Hi != b.Hi {
		return uint(bits.LeadingZeros64(a.Hi ^ b.Hi))
	}
	return 64 + uint(bits.LeadingZeros64(a.Lo^b.Lo))
}

func (a Addr6) less(b Addr6) bool { return a.Hi < b.Hi || a.Hi == b.Hi && a.Lo < b.Lo }
