package header

import "encoding/binary"

// IPv4 is an IPv4 packet (RFC 791).
type IPv4 []byte

// The flags and offset word of an IPv4 header.
const (
	DontFragment  = 0x4000
	MoreFragments = 0x2000
	OffsetMask    = 0x1fff
)

// IPv4 option types that a router acts on.
const (
	OptionEnd         = 0
	OptionNop         = 1
	OptionLooseRoute  = 131
	OptionStrictRoute = 137
	// OptionCopied is set in the type of an option that every fragment carries.
	OptionCopied = 0x80
)

// HeaderLength returns the size of the header with its options.
func (h IPv4) HeaderLength() int { return int(h[0]&0xf) * 4 }

// TotalLength returns the length field.
func (h IPv4) TotalLength() int { return int(be.Uint16(h[2:])) }

// SetTotalLength sets the length field.
func (h IPv4) SetTotalLength(n int) { be.PutUint16(h[2:], uint16(n)) }

// ID returns the identification field.
func (h IPv4) ID() uint16 { return be.Uint16(h[4:]) }

// Fragment returns the flags and the fragment offset.
func (h IPv4) Fragment() uint16 { return be.Uint16(h[6:]) }

// SetFragment sets the flags and the fragment offset.
func (h IPv4) SetFragment(word uint16) { be.PutUint16(h[6:], word) }

// Protocol returns the protocol of the payload.
func (h IPv4) Protocol() uint8 { return h[9] }

// Src returns the source address in host order.
func (h IPv4) Src() uint32 { return be.Uint32(h[12:]) }

// Dst returns the destination address in host order.
func (h IPv4) Dst() uint32 { return be.Uint32(h[16:]) }

// Options returns the option bytes.
func (h IPv4) Options() []byte { return h[IPv4Size:h.HeaderLength()] }

// HeaderValid verifies the header checksum.
func (h IPv4) HeaderValid() bool { return Sum(h[:h.HeaderLength()], 0) == 0xffff }

// Seal recomputes the header checksum.
func (h IPv4) Seal() {
	be.PutUint16(h[10:], 0)
	be.PutUint16(h[10:], ^Sum(h[:h.HeaderLength()], 0))
}

// DecrementTTL lowers a TTL above zero and corrects the checksum.
func (h IPv4) DecrementTTL() {
	// Read little-endian, the TTL is the word's low byte and the checksum its top
	// half, so one addition does both. A checksum never becomes 0xffff (RFC 1624).
	word := binary.LittleEndian.Uint32(h[8:12])
	if word >= 0xfffe<<16 {
		word += 1 << 16
	}
	binary.LittleEndian.PutUint32(h[8:12], word+1<<16-1)
}

// NextOption splits the first option off. It returns nil at the end of the
// list, with ok false if the option's length is impossible.
func NextOption(options []byte) (option, rest []byte, ok bool) {
	switch {
	case len(options) == 0 || options[0] == OptionEnd:
		return nil, nil, true
	case options[0] == OptionNop:
		return options[:1], options[1:], true
	case len(options) < 2 || options[1] < 2 || int(options[1]) > len(options):
		return nil, options, false
	}
	return options[:options[1]], options[options[1]:], true
}
