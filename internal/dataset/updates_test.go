package dataset

import (
	"bufio"
	"compress/gzip"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

func TestUpdatesMatchBgpdump(t *testing.T) {
	got, isReal, err := Updates([]netip.Prefix{netip.MustParsePrefix("192.0.2.0/24")})
	if err != nil {
		t.Fatal(err)
	}
	if !isReal {
		t.Skip("CAIRN_DATA is not set")
	}
	file, err := os.Open(filepath.Join(os.Getenv("CAIRN_DATA"), "updates.20160811.1600.txt.gz"))
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	text, err := gzip.NewReader(file)
	if err != nil {
		t.Fatal(err)
	}
	var want []Update
	for lines := bufio.NewScanner(text); lines.Scan(); {
		if fields := strings.Split(lines.Text(), "|"); fields[2] != "STATE" {
			want = append(want, Update{netip.MustParsePrefix(fields[5]), fields[2] == "W"})
		}
	}
	if len(want) != 39256+1956 || !slices.Equal(got, want) {
		t.Errorf("the %d updates read differ from bgpdump's %d", len(got), len(want))
	}
}

func TestGeneratedUpdates(t *testing.T) {
	t.Setenv("CAIRN_DATA", "")
	table := []netip.Prefix{netip.MustParsePrefix("192.0.2.0/24"), netip.MustParsePrefix("2001:db8::/32")}
	updates, isReal, err := Updates(table)
	if err != nil || isReal {
		t.Fatalf("real %v, error %v", isReal, err)
	}
	counts := map[Update]int{}
	for _, u := range updates {
		counts[u]++
	}
	for _, p := range table {
		if announced, withdrawn := counts[Update{p, false}], counts[Update{p, true}]; withdrawn == 0 || announced < 10*withdrawn {
			t.Errorf("%s is announced %d times and withdrawn %d", p, announced, withdrawn)
		}
	}
}
