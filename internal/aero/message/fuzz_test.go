package message

import (
	"bytes"
	"net/netip"
	"reflect"
	"testing"
)

// Whatever decodes must mean the same once it is encoded again, since a Server
// passes messages on that way.
func FuzzDecode(f *testing.F) {
	for _, m := range samples() {
		f.Add(m.Encode())
	}
	f.Add(signedSolicit())
	f.Fuzz(func(t *testing.T, packet []byte) {
		_, _ = Decode(packet) // must not panic, even with a wrong length
		m, err := Decode(mend(bytes.Clone(packet)))
		if err != nil {
			return
		}
		if m, ok := m.(*DHCP); ok {
			m.Counter, m.For, m.signature = 0, netip.Addr{}, signature{}
		}
		if again := decode(t, m.Encode()); !reflect.DeepEqual(again, m) {
			t.Errorf("%+v became %+v", m, again)
		}
	})
}

func FuzzOnlyTheSignedMessageVerifies(f *testing.F) {
	signed := signedSolicit()
	f.Add(signed[dhcpOffset:])
	f.Add(samples()["Renew"].(*DHCP).Sign([]byte("another secret"))[dhcpOffset:])
	f.Fuzz(func(t *testing.T, body []byte) {
		m, err := Decode(mend(append(bytes.Clone(signed[:dhcpOffset]), body...)))
		if verifies := err == nil && m.(*DHCP).Verify(secret); verifies != bytes.Equal(body, signed[dhcpOffset:]) {
			t.Errorf("%x verifies: %t", body, verifies)
		}
	})
}
