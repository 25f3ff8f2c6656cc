package message

import (
	"bytes"
	"crypto/rand"
	"net/netip"
	"time"

	"cairn/internal/header"
)

// Option types (RFC 4861 section 4.6, RFC 3971 section 5.3).
const (
	optionTLLA             = 2
	optionRedirectedHeader = 4
	optionMTU              = 5
	optionTimestamp        = 13
	optionNonce            = 14
)

const (
	optionUnit     = 8       // options are measured in, and padded to, this many bytes
	ticksPerSecond = 1 << 16 // of a Timestamp
)

// Link describes one of a node's underlying interfaces: a TLLAO in Neighbor
// Discovery (section 3.4) and, without Addr, a CLLAO in DHCPv6 (section 3.11.2).
type Link struct {
	ID         uint8
	Preference uint8 // 255 is best, and 0 disables the link
	// Addr is the zero value until a Server fills in what it has observed.
	// The port is 0 where there is no UDP encapsulation.
	Addr netip.AddrPort
}

// Nonce is the bytes that match an answer to its question, or "" for none.
// Its length is 6 more than a multiple of 8.
type Nonce string

// NewNonce returns six random bytes.
func NewNonce() Nonce {
	var b [6]byte
	rand.Read(b[:])
	return Nonce(b[:])
}

// ndOptions holds the options of any Neighbor Discovery message.
// A field's zero value stands for the option's absence.
type ndOptions struct {
	links     []Link
	mtu       uint32
	timestamp time.Time
	nonce     Nonce
	trigger   []byte
}

// append adds the options to a packet that starts at b[0].
func (o ndOptions) append(b []byte) []byte {
	for _, link := range o.links {
		b = append(b, optionTLLA, 3, 0, 0, link.ID, link.Preference)
		b = appendAddr(be.AppendUint16(b, link.Addr.Port()), link.Addr.Addr())
	}
	if o.mtu != 0 {
		b = be.AppendUint32(append(b, optionMTU, 1, 0, 0), o.mtu)
	}
	if !o.timestamp.IsZero() {
		ticks := uint64(o.timestamp.Unix())*ticksPerSecond + uint64(o.timestamp.Nanosecond())*ticksPerSecond/1e9
		b = be.AppendUint64(append(b, optionTimestamp, 2, 0, 0, 0, 0, 0, 0), ticks)
	}
	if o.nonce != "" {
		b = appendPadded(b, optionNonce, 2, []byte(o.nonce))
	}
	if room := header.MinMTU6 - len(b) - optionUnit; len(o.trigger) > 0 && room > 0 {
		b = appendPadded(b, optionRedirectedHeader, optionUnit, o.trigger[:min(room, len(o.trigger))])
	}
	return b
}

// appendPadded adds an option whose value starts at the given offset in it.
func appendPadded(b []byte, typ uint8, offset int, value []byte) []byte {
	units := (offset + len(value) + optionUnit - 1) / optionUnit
	start := len(b)
	b = append(b, make([]byte, units*optionUnit)...)
	b[start], b[start+1] = typ, uint8(units)
	copy(b[start+offset:], value)
	return b
}

// decodeNDOptions skips unknown options, as RFC 4861 section 4.6 demands.
func decodeNDOptions(b []byte) (o ndOptions, err error) {
	var seen [256]bool
	for len(b) > 0 {
		if len(b) < optionUnit || b[1] == 0 || int(b[1])*optionUnit > len(b) {
			return o, malformed("option has an impossible length")
		}
		option := b[:int(b[1])*optionUnit]
		b = b[len(option):]
		switch typ := option[0]; {
		case typ == optionTLLA && len(option) == 24:
			o.links = append(o.links, decodeTLLAO(option))
			continue
		case seen[typ]:
			return o, malformed("option is repeated")
		case typ == optionMTU && len(option) == 8:
			o.mtu = be.Uint32(option[4:])
		case typ == optionTimestamp && len(option) == 16:
			// Rounding up makes the time encode to the same ticks again.
			ticks := be.Uint64(option[8:])
			o.timestamp = time.Unix(int64(ticks/ticksPerSecond), int64((ticks%ticksPerSecond*1e9+ticksPerSecond-1)/ticksPerSecond))
		case typ == optionNonce:
			o.nonce = Nonce(option[2:])
		case typ == optionRedirectedHeader && len(option) > optionUnit:
			o.trigger = bytes.Clone(option[optionUnit:])
		case typ == optionTLLA || typ == optionMTU || typ == optionTimestamp || typ == optionRedirectedHeader:
			return o, malformed("option has the wrong length for its type")
		default:
			continue
		}
		seen[option[0]] = true
	}
	return o, distinct(o.links)
}

func decodeTLLAO(option []byte) Link {
	link := Link{ID: option[4], Preference: option[5]}
	if addr := addrAt(option[8:]).Unmap(); !addr.IsUnspecified() {
		link.Addr = netip.AddrPortFrom(addr, be.Uint16(option[6:]))
	}
	return link
}

func distinct(links []Link) error {
	var seen [256]bool
	for _, link := range links {
		if seen[link.ID] {
			return malformed("link ID is repeated")
		}
		seen[link.ID] = true
	}
	return nil
}
