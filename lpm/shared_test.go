package lpm

import (
	"net/netip"
	"testing"
)

func TestBatchInOneSubnet(t *testing.T) {
	const hi = 0x2001_0db8_0005_0000
	for _, longer := range []string{"2001:db8:6::/48", "2001:db8:5::/64", "2001:db8:5:0:100::/72", "2001:db8:5::3/128", "2001:db8:5:1::/64"} {
		table := NewTable6()
		for i, prefix := range []string{"2001:db8::/32", longer} {
			if err := table.Insert(netip.MustParsePrefix(prefix), uint32(i+1)); err != nil {
				t.Fatal(err)
			}
		}
		view := table.Commit()
		for _, odd := range []Addr6{{hi, 9}, {hi, 3}, {hi, 1 << 56}, {hi + 1, 0}} {
			addrs, got := []Addr6{{hi, 1}, {hi, 2}, odd, {hi, 4}, {hi, 5}}, make([]uint32, 5)
			view.LookupBatch(addrs, got)
			for i, addr := range addrs {
				if want := view.Lookup(addr); got[i] != want {
					t.Errorf("with %s, %x gives %d in a batch and %d alone", longer, addr, got[i], want)
				}
			}
		}
		table.Close()
	}
}
