package speaker

import (
	"runtime/debug"
	"slices"
	"sync/atomic"
	"time"

	"github.com/osrg/gobgp/v3/pkg/packet/bgp"
)

// gcPercent trades memory for load time: nearly all that GoBGP keeps is
// pointers, so marking is the largest cost of taking a full table.
const gcPercent = 150

const (
	// worthFreeing is how many entries must have gone for their memory to matter.
	worthFreeing = 1 << 16
	// worthSweeping is how many empty entries are borne, beyond a share of the table.
	worthSweeping = 512
	// freeDelay lets the withdrawals reach the parent and the other neighbours.
	freeDelay = 3 * time.Second
)

// A janitor gives back the memory of routes that have gone.
type janitor struct {
	withdrawals [len(families)]atomic.Int64 // since the family's last sweep
	free        *time.Timer
}

func newJanitor() *janitor {
	j := &janitor{free: time.AfterFunc(freeDelay, debug.FreeOSMemory)}
	j.free.Stop()
	return j
}

// freeSoon collects, which an idle process would not do for minutes.
func (j *janitor) freeSoon() { j.free.Reset(freeDelay) }

func (j *janitor) withdrew(nlri bgp.AddrPrefixInterface) {
	if i := slices.Index(families[:], bgp.AfiSafiToRouteFamily(nlri.AFI(), nlri.SAFI())); i >= 0 {
		j.withdrawals[i].Add(1)
	}
}

// sweepTables runs on the loop. GoBGP keeps an empty entry for each prefix that
// left a VRF or came to be rejected, so mappings that come and go would add up.
func (s *speaker) sweepTables() {
	for i, family := range families {
		withdrawals := &s.janitor.withdrawals[i]
		if n := withdrawals.Load(); n >= worthSweeping {
			if t := s.internals.globalTable(family); n >= int64(t.entries()/2) {
				t.sweep()
				withdrawals.Add(-n)
			}
		}
	}
}
