package apt

import (
	"crypto/ed25519"
	"encoding/binary"
	"math"
	"net/netip"
	"slices"
	"time"

	"cairn/internal/header"
)

// The draft names the fields of its two ICMP messages (appendices B and C), but
// gives them no types and no layout. The types are RFC 4727's experimental ones.
// Both messages begin alike, in network order:
//
//	offset  size
//	     0     1  type: mapping 253 (ICMPv6 200), failure 254 (ICMPv6 201)
//	     1     1  code
//	     2     2  checksum
//	     4     1  the prefix's IP version: 4 or 6
//	     5     1  the prefix's length in bits
//	     6     1  the ETR's IP version: 4, 6, or 0 for none
//	     7     1  zero
//	     8    16  the prefix; IPv4 fills the first 4 bytes, and unused bits are zero
//	    24    16  the ETR's address, likewise
//
// A mapping message has code 0 for an entry, 1 for a negative entry, or 2 to
// clear every entry that overlaps the prefix. Only code 0 has an ETR. It ends:
//
//	40     4  TTL in milliseconds; zero for code 2
//
// A failure message has code 0 for a border link that is down, or 1 for an ETR
// about which a tunnel router got Destination Unreachable. It ends:
//
//	40     8  when it was made, in nanoseconds since 1970
//	48    64  optional, for code 0: the user network's Ed25519 signature of
//	          the text "APT border link failure" and then bytes 4 to 47
const (
	TypeMapping4 = header.ICMPMapping
	TypeFailure4 = header.ICMPFailure
	TypeMapping6 = header.ICMPv6Mapping
	TypeFailure6 = header.ICMPv6Failure

	mappingSize = 44
	failureSize = 48
	signedFrom  = 4 // the type differs by family, and a message may change family when passed on
	signedText  = "APT border link failure"
	maxTTL      = math.MaxUint32 * time.Millisecond
)

// Kind is a message's type and code.
type Kind uint8

// The kinds: mapping messages in the order of their codes, then failure messages.
const (
	Entry Kind = iota
	Negative
	Clear
	LinkDown
	Unreachable
)

// Message is an ICMP mapping or failure message.
type Message struct {
	Kind      Kind
	Prefix    netip.Prefix
	ETR       netip.Addr
	TTL       time.Duration // of a mapping message
	Time      int64         // of a failure message
	Signature []byte
}

var be = binary.BigEndian

func typesOf(icmp6 bool) (mapping, failure uint8) {
	if icmp6 {
		return TypeMapping6, TypeFailure6
	}
	return TypeMapping4, TypeFailure4
}

// Encode leaves the checksum zero.
func (m Message) Encode(icmp6 bool) []byte {
	mapping, failure := typesOf(icmp6)
	b := make([]byte, 40, failureSize+len(m.Signature))
	b[4], b[5], b[6] = putAddr(b[8:], m.Prefix.Addr()), uint8(m.Prefix.Bits()), putAddr(b[24:], m.ETR)
	if m.Kind < LinkDown {
		b[0], b[1] = mapping, uint8(m.Kind)
		return be.AppendUint32(b, uint32(min(m.TTL, maxTTL).Milliseconds()))
	}
	b[0], b[1] = failure, uint8(m.Kind-LinkDown)
	return append(be.AppendUint64(b, uint64(m.Time)), m.Signature...)
}

func putAddr(b []byte, addr netip.Addr) (version uint8) {
	switch copy(b, addr.AsSlice()) {
	case 4:
		return 4
	case 16:
		return 6
	}
	return 0
}

func addrAt(b []byte, version uint8) netip.Addr {
	switch version {
	case 4:
		return netip.AddrFrom4([4]byte(b))
	case 6:
		return netip.AddrFrom16([16]byte(b))
	}
	return netip.Addr{}
}

// Decode accepts only what Encode gives, but for the checksum, which it ignores.
func Decode(b []byte, icmp6 bool) (m Message, ok bool) {
	mapping, failure := typesOf(icmp6)
	switch {
	case len(b) == mappingSize && b[0] == mapping && b[1] <= uint8(Clear):
		m.Kind, m.TTL = Kind(b[1]), time.Duration(be.Uint32(b[40:]))*time.Millisecond
	case len(b) == failureSize && b[0] == failure && b[1] <= uint8(Unreachable-LinkDown):
		m.Kind, m.Time = LinkDown+Kind(b[1]), int64(be.Uint64(b[40:]))
	case len(b) == failureSize+ed25519.SignatureSize && b[0] == failure && b[1] == 0:
		m.Kind, m.Time, m.Signature = LinkDown, int64(be.Uint64(b[40:])), slices.Clone(b[failureSize:])
	default:
		return Message{}, false
	}
	m.Prefix, m.ETR = netip.PrefixFrom(addrAt(b[8:], b[4]), int(b[5])).Masked(), addrAt(b[24:], b[6])
	if !m.makesSense() || !slices.Equal(m.Encode(icmp6)[4:], b[4:]) {
		return Message{}, false
	}
	return m, true
}

func (m Message) makesSense() bool {
	switch {
	case !m.Prefix.IsValid(), m.Prefix.Addr().Is4In6(), m.Kind < LinkDown && (m.TTL == 0) != (m.Kind == Clear):
		return false
	case m.Kind == Negative, m.Kind == Clear:
		return !m.ETR.IsValid()
	}
	return m.ETR.IsGlobalUnicast() && !m.ETR.Is4In6()
}

func (m Message) signedBytes() []byte {
	return append([]byte(signedText), m.Encode(false)[signedFrom:failureSize]...)
}

// Signed returns a border-link failure with the user network's signature.
func (m Message) Signed(key ed25519.PrivateKey) Message {
	m.Signature = ed25519.Sign(key, m.signedBytes())
	return m
}

func (m Message) isSignedBy(key [ed25519.PublicKeySize]byte) bool {
	return ed25519.Verify(key[:], m.signedBytes(), m.Signature)
}
