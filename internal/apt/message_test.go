package apt

import (
	"bytes"
	"crypto/ed25519"
	"encoding/hex"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"
)

// samples were written from the documented layout, not by Encode.
var samples = []struct {
	icmp6 bool
	hex   string
	Message
}{
	{false, "fd000000 04100400 c6120000000000000000000000000000 c6336401000000000000000000000000 0000ea60",
		Message{Kind: Entry, Prefix: netB, ETR: etr1, TTL: time.Minute}},
	{true, "c8010000 06200000 20010db8000000000000000000000000 00000000000000000000000000000000 00000001",
		Message{Kind: Negative, Prefix: prefix("2001:db8::/32"), TTL: time.Millisecond}},
	{false, "fd020000 04000000 00000000000000000000000000000000 00000000000000000000000000000000 00000000",
		Message{Kind: Clear, Prefix: prefix("0.0.0.0/0")}},
	{true, "c9000000 04100600 c6120000000000000000000000000000 20010db8000e00000000000000000003 0102030405060708",
		Message{Kind: LinkDown, Prefix: netB, ETR: etr3, Time: 0x0102030405060708}},
	{false, "fe010000 04100400 c6120000000000000000000000000000 c6336401000000000000000000000000 0000000000000009",
		Message{Kind: Unreachable, Prefix: netB, ETR: etr1, Time: 9}},
}

func unhex(t testing.TB, text string) []byte {
	b, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		t.Fatal(err)
	}
	return b
}

func TestLayouts(t *testing.T) {
	for _, s := range samples {
		wire := unhex(t, s.hex)
		if got := s.Encode(s.icmp6); !bytes.Equal(got, wire) {
			t.Errorf("encoded %x, want %s", got, s.hex)
		}
		if got, ok := Decode(wire, s.icmp6); !ok || !reflect.DeepEqual(got, s.Message) {
			t.Errorf("decoded %s as %+v", s.hex, got)
		}
	}
	wire := unhex(t, samples[3].hex)
	want := slices.Concat(wire, ed25519.Sign(keyB, append([]byte("APT border link failure"), wire[4:]...)))
	if got := samples[3].Signed(keyB).Encode(true); !bytes.Equal(got, want) {
		t.Errorf("signed as %x, want %x", got, want)
	}
}

func TestDecodeRefusesNonsense(t *testing.T) {
	for name, patch := range map[string]struct {
		at    int
		bytes string
	}{
		"ICMPv6's type": {0, "c8"}, "unknown code": {1, "03"}, "negative with an ETR": {1, "01"}, "IP version": {4, "05"},
		"long prefix": {5, "21"}, "no ETR": {6, "00"}, "reserved": {7, "01"}, "host bits": {11, "01"}, "padding": {30, "01"},
		"multicast ETR": {24, "e0"}, "no TTL": {42, "0000"},
	} {
		wire := unhex(t, samples[0].hex)
		copy(wire[patch.at:], unhex(t, patch.bytes))
		if m, ok := Decode(wire, false); ok {
			t.Errorf("%s: decoded %+v", name, m)
		}
	}
}

func FuzzDecode(f *testing.F) {
	for _, s := range samples {
		f.Add(unhex(f, s.hex), s.icmp6)
	}
	f.Add(Message{Kind: LinkDown, Prefix: netB, ETR: etr1, Time: 1e18}.Signed(keyB).Encode(false), false)
	f.Fuzz(func(t *testing.T, wire []byte, icmp6 bool) {
		m, ok := Decode(wire, icmp6)
		if !ok {
			return
		}
		if other, ok := Decode(m.Encode(!icmp6), !icmp6); !ok || !reflect.DeepEqual(other, m) || !bytes.Equal(m.Encode(icmp6)[:2], wire[:2]) {
			t.Errorf("%+v came through the other family as %+v", m, other)
		}
	})
}
