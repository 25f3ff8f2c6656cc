package state

import (
	"maps"
	"net/netip"
	"testing"

	"cairn/internal/config"
)

func TestAnOlderFileTakesPins(t *testing.T) {
	type pins = map[netip.Prefix]config.PublicKey
	dir, _ := dirWith(t, version1(t))
	f, err := Open(dir)
	must(t, err)
	entries := len(contents(t, f))
	if got, err := f.Pins(); err != nil || len(got) > 0 {
		t.Fatalf("it already has %v, %v", got, err)
	}
	v4, v6 := netip.MustParsePrefix("203.0.113.16/28"), netip.MustParsePrefix("2001:db8:100::/56")
	must(t, f.SavePins(pins{v4: {1}, v6: {2}}))
	must(t, f.SavePins(pins{v4: {3}}))
	must(t, f.Close())

	f = open(t, dir)
	got, err := f.Pins()
	if err != nil || !maps.Equal(got, pins{v4: {3}, v6: {2}}) || len(contents(t, f)) != entries {
		t.Errorf("it has %v, %v, and %d entries of %d", got, err, len(contents(t, f)), entries)
	}
}
