package speaker

import (
	"runtime/debug"
	"sync/atomic"
	"time"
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
	withdrawals atomic.Int64 // since the last sweep
	sweepAt     int64        // the loop's own
	free        *time.Timer
}

func newJanitor() *janitor {
	j := &janitor{sweepAt: worthSweeping, free: time.AfterFunc(freeDelay, debug.FreeOSMemory)}
	j.free.Stop()
	return j
}

// freeSoon collects, which an idle process would not do for minutes.
func (j *janitor) freeSoon() { j.free.Reset(freeDelay) }

// sweepTables runs on the loop. GoBGP keeps an empty entry for each prefix that
// left a VRF or came to be rejected, so mappings that come and go would add up.
func (s *speaker) sweepTables() {
	j := s.janitor
	withdrawals := j.withdrawals.Load()
	if withdrawals < j.sweepAt {
		return
	}
	tables := s.internals.globalTables()
	var entries int
	for _, t := range tables {
		entries += t.entries()
	}
	if j.sweepAt = max(worthSweeping, int64(entries/2)); withdrawals >= j.sweepAt {
		for _, t := range tables {
			t.sweep()
		}
		j.withdrawals.Add(-withdrawals)
		j.sweepAt = worthSweeping
	}
}
