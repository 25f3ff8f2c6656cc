package lpm_test

import (
	"fmt"
	"net/netip"

	"cairn/lpm"
)

func ExampleTable4() {
	table := lpm.NewTable4()
	defer table.Close()
	for prefix, nextHop := range map[string]uint32{"192.0.2.0/24": 1, "192.0.2.128/25": 2} {
		if err := table.Insert(netip.MustParsePrefix(prefix), nextHop); err != nil {
			panic(err)
		}
	}

	addrs := []uint32{0xc0000201, 0xc00002ff, 0xc6336401} // 192.0.2.1, 192.0.2.255, 198.51.100.1
	nextHops := make([]uint32, len(addrs))
	table.Commit().LookupBatch(addrs, nextHops)
	fmt.Println(nextHops)
	// Output: [1 2 0]
}

func ExampleTable6() {
	table := lpm.NewTable6()
	defer table.Close()
	for prefix, nextHop := range map[string]uint32{"::/0": 1, "2001:db8::/32": 2} {
		if err := table.Insert(netip.MustParsePrefix(prefix), nextHop); err != nil {
			panic(err)
		}
	}

	fmt.Println(table.Commit().Lookup(lpm.Addr6{Hi: 0x2001_0db8_0000_0000, Lo: 1}))
	for prefix, nextHop := range table.Covering(netip.MustParseAddr("2001:db8::1")) {
		fmt.Println(prefix, nextHop)
	}
	// Output:
	// 2
	// 2001:db8::/32 2
	// ::/0 1
}

func ExampleExact_Scan() {
	table := lpm.NewExact()
	defer table.Close()
	for id := range uint64(1000) {
		if err := table.Insert(lpm.Key{ID: id}, 2); err != nil {
			panic(err)
		}
	}

	sum := uint32(0)
	add := func(_ lpm.Key, v uint32) { sum += v }
	for cursor := table.Scan(0, add); cursor != 0; {
		cursor = table.Scan(cursor, add)
	}
	fmt.Println(sum)
	// Output: 2000
}

func ExampleSwap() {
	table, key := lpm.NewExact(), lpm.Key{ID: 87}
	defer table.Close()
	swap := lpm.NewSwap(table.Commit())

	// Each reading goroutine has a Reader, and enters once a batch.
	reader := swap.Reader()
	defer reader.Close()
	fmt.Println(reader.Enter().Lookup(key))
	reader.Leave()

	// The writer changes, publishes and reclaims.
	if err := table.Insert(key, 5); err != nil {
		panic(err)
	}
	swap.Publish(table.Commit())
	table.Reclaim()

	fmt.Println(reader.Enter().Lookup(key))
	// Output:
	// 0
	// 5
}
