package gen

import (
	"errors"
	"math/big"
	"math/bits"
	"net/netip"
	"strings"

	"cairn/internal/config"
)

// A Range is the addresses from First to Last, both included.
type Range struct{ First, Last netip.Addr }

// ParseRange reads an address, a prefix or FIRST-LAST.
func ParseRange(text string) (r Range, err error) {
	if strings.Contains(text, "/") {
		prefix, err := config.ParsePrefix(text)
		if err != nil {
			return r, err
		}
		last := prefix.Addr().AsSlice()
		for bit := prefix.Bits(); bit < 8*len(last); bit++ {
			last[bit/8] |= 0x80 >> (bit % 8)
		}
		r.First = prefix.Addr()
		r.Last, _ = netip.AddrFromSlice(last)
		return r, r.check()
	}
	first, last, isSpan := strings.Cut(text, "-")
	if !isSpan {
		last = first
	}
	if r.First, err = config.ParseAddr(first); err != nil {
		return r, err
	}
	if r.Last, err = config.ParseAddr(last); err != nil {
		return r, err
	}
	return r, r.check()
}

func (r Range) check() error {
	switch {
	case r.First.Is4() != r.Last.Is4():
		return errors.New("the ends are of different families; use one")
	case r.Last.Less(r.First):
		return errors.New("the range runs backwards; put the lower address first")
	case !r.First.IsGlobalUnicast() || !r.Last.IsGlobalUnicast():
		return errors.New("not routable; use unicast addresses, such as those of 198.18.0.0/15")
	}
	return nil
}

// A walk visits every address of a range once before it repeats. Its stride is
// the golden section of the range, so that successive addresses lie far apart
// and a router's caches get no help from their order.
type walk struct {
	at            uint128
	turn          uint128 // from here up, a stride would leave the range
	forward, back uint128 // back is negative
}

type uint128 struct{ hi, lo uint64 }

func newWalk(r Range) walk {
	one := big.NewInt(1)
	first := new(big.Int).SetBytes(r.First.AsSlice())
	size := new(big.Int).SetBytes(r.Last.AsSlice())
	size.Sub(size, first).Add(size, one)

	const goldenSection = 0x9e3779b97f4a7c15 // over 2^64
	stride := new(big.Int).SetUint64(goldenSection)
	stride.Mul(stride, size).Rsh(stride, 64)
	for new(big.Int).GCD(nil, nil, stride, size).Cmp(one) != 0 {
		stride.Add(stride, one)
	}
	back := new(big.Int).Sub(stride, size)
	return walk{at: truncate(first), turn: truncate(new(big.Int).Sub(first, back)), forward: truncate(stride), back: truncate(back)}
}

func truncate(n *big.Int) uint128 {
	var b [16]byte
	new(big.Int).Mod(n, new(big.Int).Lsh(big.NewInt(1), 128)).FillBytes(b[:])
	return uint128{be.Uint64(b[:]), be.Uint64(b[8:])}
}

func (w *walk) next() uint128 {
	at, step := w.at, w.back
	if at.hi < w.turn.hi || at.hi == w.turn.hi && at.lo < w.turn.lo {
		step = w.forward
	}
	lo, carry := bits.Add64(at.lo, step.lo, 0)
	w.at = uint128{at.hi + step.hi + carry, lo}
	return at
}
