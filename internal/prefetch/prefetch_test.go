package prefetch

import (
	"math"
	"testing"
)

func TestAnyIndexIsHarmlessAndFree(t *testing.T) {
	allocs := testing.AllocsPerRun(10, func() {
		var table [4]uint32
		indices := []uint32{0, 3, 4, math.MaxUint32}
		Words(&table[0], indices)
		Words(nil, nil)
		Slice(table[:])
		Slice([]byte(nil))
		Elements(table[:], indices)
		Elements([][64]byte(nil), indices)
	})
	if allocs != 0 {
		t.Errorf("prefetching allocates %v times", allocs)
	}
}
