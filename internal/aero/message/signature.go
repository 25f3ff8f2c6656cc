package message

import (
	"bytes"
	"crypto/hmac"
	"crypto/sha256"
)

// The Authentication option has the layout of RFC 3315 section 21.4.1:
//
//	protocol, algorithm, replay detection method   3 bytes
//	counter                                        8
//	realm: DHCP.For, or nothing                    16 or 0
//	key ID, always 0                               4
//	HMAC of the DHCPv6 message, this field zero    32
//
// That RFC defines only HMAC-MD5, as algorithm 1. Here 2 is HMAC-SHA-256.
const (
	authMethod  = "\x02\x02\x00"
	realmOffset = len(authMethod) + 8
	keyIDSize   = 4
	authSize    = realmOffset + keyIDSize + sha256.Size // without a realm
)

// signature is what Verify needs of a received message.
type signature struct {
	covered []byte
	mac     [sha256.Size]byte
}

// Sign is Encode with an Authentication option, which carries Counter and For.
func (m *DHCP) Sign(secret []byte) []byte {
	value := be.AppendUint64(append(make([]byte, 0, authSize+16), authMethod...), m.Counter)
	if m.For.IsValid() {
		value = appendAddr(value, m.For)
	}
	b := appendOption(m.body(), optionAuth, append(value, make([]byte, keyIDSize+sha256.Size)...))
	copy(b[len(b)-sha256.Size:], mac(secret, b[dhcpOffset:]))
	return m.seal(b)
}

// Verify reports, in constant time, whether the bytes from which m was decoded
// were signed with the secret. The signature covers every field but Src and Dst.
// An unsigned message, or an empty secret, never verifies.
func (m *DHCP) Verify(secret []byte) bool {
	s := &m.signature
	return s.covered != nil && len(secret) > 0 && hmac.Equal(s.mac[:], mac(secret, s.covered))
}

func mac(secret, covered []byte) []byte {
	h := hmac.New(sha256.New, secret)
	h.Write(covered)
	return h.Sum(nil)
}

// decodeAuth reads the value of an Authentication option that ends at body[end].
func (m *DHCP) decodeAuth(value, body []byte, end int) error {
	if len(value) != authSize && len(value) != authSize+16 || string(value[:len(authMethod)]) != authMethod {
		return malformed("authentication is not HMAC-SHA-256 with a counter")
	}
	m.Counter = be.Uint64(value[len(authMethod):])
	if len(value) > authSize {
		m.For = addrAt(value[realmOffset:]).Unmap()
	}
	m.signature.covered = bytes.Clone(body)
	field := m.signature.covered[end-sha256.Size : end]
	copy(m.signature.mac[:], field)
	clear(field)
	return nil
}
