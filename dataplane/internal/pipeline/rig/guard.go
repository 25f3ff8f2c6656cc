package rig

import (
	"bytes"
	"testing"
	"time"
)

// GuardedFrames is how many frames a Guarded rig can use. They are few, so that
// they can run out.
const GuardedFrames = 200

// Guarded returns a rig for fuzzing. Each frame lies between two that nothing
// may write to, and holds only poison whenever a step begins. The rig has no
// network but those that it visits.
func Guarded(tb testing.TB, poison byte) *Rig {
	r := detached(tb, 2*GuardedFrames+1, poison)
	r.guards = GuardedFrames + 1
	for _, addr := range r.poisoned(r.Pipeline.UMEM.Frames()) {
		if addr/frameSize%2 == 1 {
			r.Pipeline.UMEM.Free(addr)
		}
	}
	return r
}

// Visit puts a Guarded rig in a network, until leave. Every limit has recovered
// by then.
func (r *Rig) Visit(tb testing.TB, n *Network) (leave func()) {
	r.Network = new(*n)
	r.tb, r.tables = tb, n.RIB.Tables().Reader()
	r.Skip(time.Minute)
	return func() {
		defer r.tables.Close()
		if !tb.Failed() {
			r.checkNothingStays()
		}
	}
}

// scrub poisons the frames that a step has freed, and checks their guards. They
// are the top of the UMEM's stack.
func (r *Rig) scrub() {
	r.tb.Helper()
	umem := r.Pipeline.UMEM
	clean := func(addr uint64) bool { return bytes.Equal(umem.Bytes()[addr:][:frameSize], r.poison) }
	var taken []uint64
	for addr, ok := umem.Alloc(); ok; addr, ok = umem.Alloc() {
		if taken = append(taken, addr); clean(addr) {
			break
		}
		if addr/frameSize%2 == 0 || !clean(addr-frameSize) || !clean(addr+frameSize) {
			r.tb.Fatalf("a guard at or beside the frame %#x was written to or freed", addr)
		}
		copy(umem.Bytes()[addr:], r.poison)
	}
	r.giveBack(taken)
}
