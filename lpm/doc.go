// Package lpm holds the lookup tables of a software router: longest-prefix
// match for IPv4 ([Table4]) and IPv6 ([Table6]), and exact match ([Exact]).
// They map keys to values from 1 to [MaxValue]; 0 means no match. Small values
// make small, fast tables, so use them as indices into an array of actions.
//
// One goroutine writes a table, and any number read immutable views of it:
//
//	table.Insert(prefix, action) // any number of changes
//	swap.Publish(table.Commit()) // readers see all of them or none
//	table.Reclaim()              // reuse what only older views held
//
// A table's own methods see changes at once; a view holds those made before
// the Commit that returned it. Views share all memory that did not change, so
// a commit costs in proportion to what it changes. [Swap] hands views to the
// readers and tells the writer when the older ones are out of use.
//
// Look up 64 keys a call where you can. A caller that works through one long
// array of keys should leave its slices their capacity: LookupBatch prefetches
// the keys that follow, though it never reads them.
//
// There is no capacity to set. A table reserves a few GiB of address space
// outside the Go heap and uses memory only as it grows, on transparent huge
// pages where Linux grants them. Close releases it; the garbage collector does
// not. As with the Go heap, a refusal of memory by the kernel is a panic.
package lpm

import (
	"errors"
	"fmt"
)

// MaxValue is the largest value that a table holds.
const MaxValue = 1<<28 - 1

var errFull = errors.New("lpm: the table has grown to its limit of 3 GiB: delete entries first")

func checkValue(v uint32) error {
	if v == 0 || v > MaxValue {
		return fmt.Errorf("lpm: value %d is out of range: use 1 to %d", v, MaxValue)
	}
	return nil
}
