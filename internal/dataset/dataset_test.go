package dataset

import (
	"bytes"
	"compress/gzip"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

func TestGeneratedTable(t *testing.T) {
	t.Setenv("CAIRN_DATA", "")
	all, isReal, err := Internet()
	ipv4, ipv6 := Split(slices.Compact(all))
	if err != nil || isReal || len(ipv4) != 901_899 || len(ipv6) != 160_147 {
		t.Fatalf("got %d and %d distinct prefixes, real %v, error %v", len(ipv4), len(ipv6), isReal, err)
	}
	for _, lab := range []string{"192.0.2.1", "198.19.0.1", "203.0.113.1", "2001:db8::1"} {
		a := netip.MustParseAddr(lab)
		if i := slices.IndexFunc(all, func(p netip.Prefix) bool { return p.Contains(a) }); i >= 0 {
			t.Errorf("%v covers the lab address %v", all[i], a)
		}
	}
}

func TestTableFromFolder(t *testing.T) {
	folder := t.TempDir()
	t.Setenv("CAIRN_DATA", folder)
	if _, _, err := Internet(); err == nil {
		t.Error("a folder without the table gave no error")
	}
	write := func(text string) {
		var packed bytes.Buffer
		w := gzip.NewWriter(&packed)
		_, _ = w.Write([]byte(text))
		_ = w.Close()
		if err := os.WriteFile(filepath.Join(folder, "internet-prefixes.txt.gz"), packed.Bytes(), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	write("192.0.2.0/24\r\n2001:db8::/32\r\n")
	if got, isReal, err := Internet(); !isReal || !slices.Equal(got, parse("192.0.2.0/24 2001:db8::/32")) {
		t.Errorf("got %v, real %v, error %v", got, isReal, err)
	}
	write("192.0.2.0/24\nnonsense\n")
	if _, _, err := Internet(); err == nil || !strings.Contains(err.Error(), ".gz:2:") {
		t.Errorf("error %v does not name line 2", err)
	}
}

func parse(list string) (prefixes []netip.Prefix) {
	for s := range strings.FieldsSeq(list) {
		prefixes = append(prefixes, netip.MustParsePrefix(s))
	}
	return prefixes
}

func TestAddresses(t *testing.T) {
	const held = 16 + 4
	prefixes := parse("192.0.2.0/30 192.0.2.0/28 192.0.2.8/29 2001:db8::/126")
	if _, err := Addresses(prefixes, held+1, 1); err == nil {
		t.Error("drew more addresses than there are")
	}
	got, err := Addresses(prefixes, held, 1)
	if again, _ := Addresses(prefixes, held, 1); err != nil || !slices.Equal(got, again) {
		t.Fatalf("one seed gave %v and %v, error %v", got, again, err)
	}
	slices.SortFunc(got, netip.Addr.Compare)
	if len(slices.Compact(got)) != held {
		t.Errorf("addresses repeat: %v", got)
	}
	for _, a := range got {
		if !slices.ContainsFunc(prefixes, func(p netip.Prefix) bool { return p.Contains(a) }) {
			t.Errorf("%v is outside the prefixes", a)
		}
	}
}
