package message

import (
	"bytes"
	"testing"
)

func signedSolicit() []byte {
	m := samples()["Solicit"].(*DHCP)
	m.Counter, m.For = 0x0102030405060708, addr("198.51.100.1")
	return m.Sign(secret)
}

func TestSignature(t *testing.T) {
	// The last field is from Python's hmac module.
	want := unhex(t, `000b 003f 02 02 00  0102030405060708  0000 0000 0000 0000 0000 ffff c633 6401  00000000
		aa5a83c2acda28572cd31222538dbe1014f7bd6a978808dd288d7b01335c3267`)
	packet := signedSolicit()
	if !bytes.HasSuffix(packet, want) {
		t.Errorf("got %x", packet)
	}
	m := decode(t, packet).(*DHCP)
	if !m.Verify(secret) || m.Counter != 0x0102030405060708 || m.For != addr("198.51.100.1") {
		t.Errorf("%+v does not verify, or differs", m)
	}
	if m.Verify([]byte("another secret")) {
		t.Error("a wrong secret verifies")
	}
	if decode(t, m.Encode()).(*DHCP).Verify(secret) {
		t.Error("an unsigned message verifies")
	}
	if decode(t, m.Sign(nil)).(*DHCP).Verify(nil) {
		t.Error("an empty secret verifies")
	}
}

func TestSignatureCoversEveryBit(t *testing.T) {
	packet := signedSolicit()
	changed := [][]byte{append(bytes.Clone(packet), unhex(t, "004f 0004 0024 0200")...)}
	for bit := dhcpOffset * 8; bit < len(packet)*8; bit++ {
		b := bytes.Clone(packet)
		b[bit/8] ^= 1 << (bit % 8)
		changed = append(changed, b)
	}
	decoded := 0
	for _, b := range changed {
		if m, err := Decode(mend(b)); err == nil {
			if decoded++; m.(*DHCP).Verify(secret) {
				t.Errorf("%x verifies", b)
			}
		}
	}
	if decoded < len(changed)/2 {
		t.Errorf("only %d of %d changed messages reached Verify", decoded, len(changed))
	}
}
