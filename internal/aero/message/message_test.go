package message

import (
	"bytes"
	"encoding/hex"
	"errors"
	"net/netip"
	"reflect"
	"strings"
	"testing"
	"time"

	"cairn/internal/header"
)

var (
	addr   = netip.MustParseAddr
	prefix = netip.MustParsePrefix

	clientA, clientB = addr("fe80::2001:db8:1000:2000"), addr("fe80::2001:db8:3000:0")
	client4, server  = addr("fe80::ffff:192.0.2.32"), addr("fe80::2")

	secret = []byte("a secret for tests")
	moment = time.Unix(0x5400_0000, 5e8)
	links  = []Link{
		{ID: 1, Preference: 255, Addr: netip.MustParseAddrPort("198.51.100.7:40000")},
		{ID: 2, Preference: 10, Addr: netip.MustParseAddrPort("[2001:db8::7]:0")},
		{ID: 3},
	}
)

// samples returns one of each message, by name.
func samples() map[string]Message {
	both := []netip.Prefix{prefix("2001:db8:1000:2000::/56"), prefix("192.0.2.32/28")}
	cllao := []Link{{ID: 1, Preference: 200}}
	return map[string]Message{
		"NS":    &NS{Src: clientA, Dst: clientB, Target: clientB, Nonce: "abcdef", Links: links},
		"probe": &NS{Src: clientA, Dst: server, Target: server, Nonce: "abcdef", Size: ProbeSize},
		"NA":    &NA{Src: clientB, Dst: clientA, Target: clientB, Router: true, Solicited: true, Nonce: "abcdef"},
		"move":  &NA{Src: clientB, Dst: clientA, Target: clientB, Override: true, Links: links, Timestamp: moment},
		"RS":    &RS{Src: clientA, Dst: AnyServer, Nonce: "fourteen bytes"},
		"RA":    &RA{Src: server, Dst: clientA, Lifetime: 300 * time.Second, MTU: 1500, Nonce: "abcdef"},
		"Predirect": &Redirect{
			Src: client4, Dst: addr("fe80::ffff:192.0.2.65"), Predirect: true, Target: client4, PrefixLength: 28,
			Destination: addr("192.0.2.33"), Links: links[:1], Timestamp: moment, Nonce: "abcdef", Trigger: []byte("01234567"),
		},
		"Redirect": &Redirect{
			Src: clientA, Dst: clientB, Target: clientA, PrefixLength: 56, Destination: addr("2001:db8:1000:2001::1"),
			Links: links, Timestamp: moment, Nonce: "abcdef", Trigger: bytes.Repeat([]byte{7}, 48),
		},
		"Solicit": &DHCP{
			Src: netip.IPv6Unspecified(), Dst: AllDHCPServers, Type: Solicit, Transaction: 0xabcdef, ClientID: "car",
			RapidCommit: true, Elapsed: time.Second, Links: cllao,
		},
		"Renew":   &DHCP{Src: clientA, Dst: server, Type: Renew, ClientID: "car", ServerID: 2, Prefixes: both, Links: cllao},
		"Rebind":  &DHCP{Src: clientA, Dst: server, Type: Rebind, ClientID: "car", Prefixes: both, Links: []Link{{ID: 1}, {ID: 2, Preference: 9}}},
		"Release": &DHCP{Src: clientA, Dst: server, Type: Release, ClientID: "car", ServerID: 2, Prefixes: both},
		"Reply": &DHCP{
			Src: server, Dst: clientA, Type: Reply, Transaction: 0xabcdef, ClientID: "car", ServerID: 2, RapidCommit: true,
			Prefixes: both, Lifetime: 300 * time.Second, T1: 150 * time.Second, T2: 240 * time.Second,
			Unicast: server, ASPs: []netip.Prefix{prefix("2001:db8::/32"), prefix("192.0.2.0/24")},
		},
		"NoBinding": &DHCP{Src: server, Dst: clientA, Type: Reply, ClientID: "car", ServerID: 2, Status: NoBinding},
		"failure":   &DHCP{Src: server, Dst: clientA, Type: Reply, ClientID: "car", ServerID: 2, Status: UnspecFail},
	}
}

func decode(t *testing.T, packet []byte) Message {
	t.Helper()
	m, err := Decode(packet)
	if err != nil {
		t.Fatalf("%v in %x", err, packet)
	}
	return m
}

func unhex(t *testing.T, text string) []byte {
	t.Helper()
	b, err := hex.DecodeString(strings.Join(strings.Fields(text), ""))
	if err != nil {
		t.Fatal(err)
	}
	return b
}

// mend makes a changed packet's lengths and checksum right again.
func mend(packet []byte) []byte {
	if len(packet) < dhcpOffset || !header.IP(packet).Is6() {
		return packet
	}
	ip := header.IP(packet)
	header.IPv6(ip).SetPayloadLength(len(ip) - header.IPv6Size)
	switch header.IPv6(ip).NextHeader() {
	case header.ProtoUDP:
		be.PutUint16(ip[44:], uint16(len(ip)-header.IPv6Size))
		fallthrough
	case header.ProtoICMPv6:
		ip.SetChecksum(ip.Transport())
	}
	return packet
}

func TestRoundTrip(t *testing.T) {
	for name, want := range samples() {
		packet := want.Encode()
		got := decode(t, packet)
		clear(packet) // which the result must not share
		if !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %+v, want %+v", name, got, want)
		}
	}
}

func TestProbePaddingIsOutsideThePayload(t *testing.T) {
	packet := samples()["probe"].Encode()
	if payload := be.Uint16(packet[4:]); len(packet) != 1500 || payload != 32 {
		t.Errorf("%d bytes with a payload of %d", len(packet), payload)
	}
}

func TestServerFillsInAFullRedirect(t *testing.T) {
	m := samples()["Redirect"].(*Redirect)
	m.Links, m.Trigger = []Link{{ID: 1, Preference: 255}}, bytes.Repeat([]byte{7}, 1500)
	relayed := decode(t, m.Encode()).(*Redirect)
	relayed.Links[0].Addr = links[0].Addr
	packet := relayed.Encode()
	got := decode(t, packet).(*Redirect)
	if len(packet) != 1280 || got.Links[0] != links[0] || !bytes.Equal(got.Trigger, m.Trigger[:1144]) || got.Prefix() != prefix("2001:db8:1000:2000::/56") {
		t.Errorf("%d bytes: %+v", len(packet), got)
	}
}

func TestDecodeRefuses(t *testing.T) {
	set := func(at int, values ...byte) func([]byte) []byte {
		return func(b []byte) []byte { copy(b[at:], values); return mend(b) }
	}
	add := func(text string) func([]byte) []byte {
		return func(b []byte) []byte { return mend(append(b, unhex(t, text)...)) }
	}
	for _, c := range []struct {
		sample string
		spoil  func([]byte) []byte
		cause  string
	}{
		{"NS", func(b []byte) []byte { return b[:len(b)-1] }, "truncated IP"},
		{"NS", func(b []byte) []byte { b[42]++; return b }, "wrong checksum"},
		{"NS", func(b []byte) []byte { return mend(b[:56]) }, "truncated ICMPv6"},
		{"NS", set(6, 6), "protocol 6"},
		{"NS", set(7, 254), "hop limit"},
		{"NS", set(8, 0x20), "source is not link-local"},
		{"NS", set(8, make([]byte, 16)...), "source is unspecified"},
		{"NS", set(40, 128), "type 128"},
		{"NS", set(41, 1), "code"},
		{"NS", set(48, 0xff), "target"},
		{"NS", set(65, 0), "impossible length"},
		{"NS", set(65, 200), "impossible length"},
		{"NS", set(68, 2), "link ID is repeated"},
		{"NS", add("0201 020000000001"), "wrong length"},
		{"NS", add("0e01 000000000000"), "option is repeated"},
		{"NA", set(24, 0xff), "multicast"},
		{"Redirect", set(41, 2), "code"},
		{"Redirect", set(47, 65), "no prefix"},
		{"Redirect", set(47, 40), "no prefix"},
		{"Redirect", set(64, 0xff), "multicast"},
		{"Redirect", add("c8a0" + strings.Repeat("00", 1278)), "1280"},
		{"Predirect", set(47, 33), "no prefix"},
		{"Predirect", set(74, 0xff, 0xff), "families"},
		{"Solicit", set(42, 0, 53), "port 53"},
		{"Solicit", set(42, 2, 0x22), "does not match"},
		{"Solicit", set(48, 3), "type 3"},
		{"Solicit", set(53, 99), "no client identifier"},
		{"Solicit", set(57, 1), "option 1 "},
		{"Solicit", add("000e 0000"), "option is repeated"},
		{"Solicit", add("0063 0002 00"), "impossible length"},
		{"Solicit", add("004f 0004 0001 0505"), "option 79"},
		{"Solicit", add("004f 0004 0024 0105"), "link ID is repeated"},
		{"Solicit", add("000b 0003 020200"), "authentication"},
		{"Reply", set(66, 99), "no server identifier"},
		{"Reply", set(111, 65), "longer than /64"},
		{"Reply", set(140, 28), "IA prefix"},
		{"Reply", add("0011 0005 0000b0e2 00"), "option 17"},
		{"Reply", add("0011 0010 0000b0e2 00000021 0000ffffc0000200"), "option 17"},
	} {
		m, err := Decode(c.spoil(samples()[c.sample].Encode()))
		if m != nil || !errors.Is(err, ErrMalformed) && !errors.Is(err, ErrUnsupported) || !strings.Contains(err.Error(), c.cause) {
			t.Errorf("%s: got %v and %v, want an error about %q", c.sample, m, err, c.cause)
		}
	}
}

func TestUnknownOptionsAreSkipped(t *testing.T) {
	for name, option := range map[string]string{"RA": "0304" + strings.Repeat("00", 30), "Reply": "0017 0001 00  0011 0005 00000009 00"} {
		want := samples()[name]
		if got := decode(t, mend(append(want.Encode(), unhex(t, option)...))); !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %+v", name, got)
		}
	}
}
