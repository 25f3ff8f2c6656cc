package state

import (
	"net/netip"
	"slices"
	"testing"
)

func TestAnOlderFileTakesClients(t *testing.T) {
	dir, _ := dirWith(t, version1(t))
	f, err := Open(dir)
	must(t, err)
	entries := len(contents(t, f))
	v4, v6 := netip.MustParsePrefix("203.0.113.16/28"), netip.MustParsePrefix("2001:db8:100::/56")
	a, b, c := Client{"a", "one", v4, v6}, Client{ID: "b", Secret: "two", IPv4: v4}, Client{ID: "c", Secret: "three", IPv6: v6}
	must(t, f.Clients(func(c Client) { t.Errorf("it already has %s", c.ID) }))
	must(t, f.WriteClients([]Client{a, {ID: "b", Secret: "old", IPv6: v6}, {ID: "gone", Secret: "x"}}, nil))
	must(t, f.WriteClients([]Client{b, c}, []string{"gone"}))
	if f.WriteClients([]Client{{ID: "d", Secret: "x"}, {Secret: "bbolt wants a key"}}, []string{"a"}) == nil {
		t.Error("a Client with no ID was stored")
	}
	must(t, f.Close())

	f = open(t, dir)
	var got []Client
	must(t, f.Clients(func(c Client) { got = append(got, c) }))
	if !slices.Equal(got, []Client{a, b, c}) || len(contents(t, f)) != entries {
		t.Errorf("it has %v, and %d entries of %d", got, len(contents(t, f)), entries)
	}
}

func TestFieldsOfAClient(t *testing.T) {
	const stored = "\x01\x02pw" + "\x63\x01?" + "\x02\x05\xcb\x00\x71\x10\x1c" // the second is a later version's
	want := Client{ID: "a", Secret: "pw", IPv4: netip.MustParsePrefix("203.0.113.16/28")}
	if got, err := decodeClient([]byte("a"), []byte(stored)); err != nil || got != want {
		t.Errorf("read %v, %v", got, err)
	}
	for _, damaged := range []string{"", stored[:3], stored[:len(stored)-1], stored[:len(stored)-1] + "\x21"} {
		if _, err := decodeClient([]byte("a"), []byte(damaged)); err == nil {
			t.Errorf("%q was taken", damaged)
		}
	}
}
