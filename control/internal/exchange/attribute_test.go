package exchange

import (
	"bytes"
	"encoding/hex"
	"errors"
	"net/netip"
	"reflect"
	"strings"
	"testing"
	"time"

	"cairn/internal/config"
)

const (
	keyHex = "0700000000000000 0000000000000000 0000000000000000 0000000000000000"
	// From AS 64500 and 192.0.2.1, at 1,000,000,000.000 s.
	fromHex = " 0000fbf4 c0000201 000000e8d4a51000 "
	ipv4Hex = "0001 0074" + fromHex +
		"18 c6336400" + keyHex + "0048 02  0001 c0000205 000a  0002 20010db8000000000000000000000005 0114" +
		"19 cb007180" + keyHex + "0001 01  0001 c0000209 0000"
	ipv6Hex = "0002 0034" + fromHex + "30 20010db8000100000000000000000000" + keyHex + "0100 00"
)

func unhex(t testing.TB, text string) []byte {
	t.Helper()
	b, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		t.Fatal(err)
	}
	return b
}

func TestLayout(t *testing.T) {
	addr, prefix, key := netip.MustParseAddr, netip.MustParsePrefix, config.PublicKey{7}
	for text, mappings := range map[string][]Mapping{
		ipv4Hex: {
			{Prefix: prefix("198.51.100.0/24"), Key: key, TTLHours: 72, ETRs: []config.APTETR{{Address: addr("192.0.2.5"), Priority: 10}, {Address: addr("2001:db8::5"), Priority: 276}}},
			{Prefix: prefix("203.0.113.128/25"), Key: key, TTLHours: 1, ETRs: []config.APTETR{{Address: addr("192.0.2.9")}}},
		},
		ipv6Hex: {{Prefix: prefix("2001:db8:1::/48"), Key: key, TTLHours: 256}},
	} {
		want := announcement{OriginOf(&config.BGP{ASN: 64500, RouterID: addr("192.0.2.1")}), time.UnixMilli(1e12), mappings}
		if got, err := decode(unhex(t, text)); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("read %v, %v; want %v", got, err, want)
		}
		if got := want.encode(); !bytes.Equal(got, unhex(t, text)) {
			t.Errorf("wrote %x, want %s", got, text)
		}
	}
}

func TestBadAttributes(t *testing.T) {
	for name, edit := range map[string][2]string{
		"length":         {"0001 0074", "0001 0073"},
		"host bits":      {"18 c6336400", "18 c6336401"},
		"prefix length":  {"18 c6336400", "21 c6336400"},
		"multicast":      {"18 c6336400", "18 e0000100"},
		"no TTL":         {"0048 02", "0000 02"},
		"count":          {"0001 01 ", "0001 02 "},
		"ETR's type":     {"0002 2001", "0003 2001"},
		"loopback ETR":   {"c0000205", "7f000001"},
		"ETR in its own": {"c0000205", "c6336401"},
	} {
		if _, err := decode(unhex(t, strings.Replace(ipv4Hex, edit[0], edit[1], 1))); !errors.Is(err, errMalformed) {
			t.Errorf("%s: %v", name, err)
		}
	}
	whole := unhex(t, ipv4Hex)
	for n := range whole {
		if _, err := decode(whole[:n]); !errors.Is(err, errMalformed) {
			t.Errorf("the first %d bytes: %v", n, err)
		}
	}
	if _, err := decode(unhex(t, "0003 0000")); !errors.Is(err, errAddressType) {
		t.Errorf("another address type: %v", err)
	}
}

func FuzzDecode(f *testing.F) {
	f.Add(unhex(f, ipv4Hex))
	f.Add(unhex(f, ipv6Hex))
	f.Fuzz(func(t *testing.T, b []byte) {
		if a, err := decode(b); err == nil && !bytes.Equal(a.encode(), b) {
			t.Errorf("%x is passed on as %x", b, a.encode())
		}
	})
}
