package lpm

import (
	"net/netip"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

func TestPublishWaitsForReaders(t *testing.T) {
	for name, moveOn := range map[string]func(*Reader[int]){
		"Enter": func(r *Reader[int]) { r.Enter() },
		"Leave": (*Reader[int]).Leave,
		"Close": (*Reader[int]).Close,
	} {
		first, second := new(int), new(int)
		swap := NewSwap(first)
		busy, idle := swap.Reader(), swap.Reader()
		if busy.Enter() != first {
			t.Fatal("Enter did not return the initial value")
		}
		done := make(chan struct{})
		go func() {
			swap.Publish(second)
			close(done)
		}()
		for swap.Load() != second {
			runtime.Gosched()
		}
		select {
		case <-done:
			t.Fatalf("Publish returned before %s", name)
		case <-time.After(10 * time.Millisecond):
		}
		moveOn(busy)
		<-done
		if idle.Enter() != second {
			t.Fatal("Enter returned an old value")
		}
	}
}

// Each commit gives every key the same new value, so a reader that saw half a
// commit, or memory reused too soon, would find another.
func TestReadersSeeWholeCommits(t *testing.T) {
	type tables struct {
		v4    *View4
		v6    *View6
		exact *ExactView
		value uint32
	}
	t4, t6, exact := NewTable4(), NewTable6(), newExact(t)
	defer t4.Close()
	defer t6.Close()
	p4, p6 := scattered(t, "198.18.0.0/15", 30, batchSize), scattered(t, "2001:db8::/32", 90, batchSize)
	addrs4 := convert(convert(p4, netip.Prefix.Addr), key4)
	addrs6 := convert(convert(p6, netip.Prefix.Addr), key6)
	keys := convert(addrs6, func(a Addr6) Key { return Key{ID: a.Hi} })
	commit := func(value uint32) *tables {
		for i := range batchSize {
			t4.Delete(p4[i])
			exact.Delete(keys[i])
			must(t, t4.Insert(p4[i], value))
			must(t, t6.Insert(p6[i], value))
			must(t, exact.Insert(keys[i], value))
		}
		return &tables{t4.Commit(), t6.Commit(), exact.Commit(), value}
	}

	swap := NewSwap(commit(1))
	var stop atomic.Bool
	var batches atomic.Int64
	var readers sync.WaitGroup
	defer readers.Wait()
	defer stop.Store(true)
	for id := range 2 {
		readers.Go(func() {
			reader := swap.Reader()
			defer reader.Close()
			out := make([]uint32, 3*batchSize)
			for ; !stop.Load(); batches.Add(1) {
				now := reader.Enter()
				now.v4.LookupBatch(addrs4, out)
				runtime.Gosched() // lets the writer run in mid-batch, even on one core
				now.v6.LookupBatch(addrs6, out[batchSize:])
				now.exact.LookupBatch(keys, out[2*batchSize:])
				if slices.Min(out) != now.value || slices.Max(out) != now.value {
					t.Errorf("commit %d gave %v", now.value, out)
					return
				}
				if id == 0 {
					reader.Leave()
				}
			}
		})
	}
	for value := uint32(2); !t.Failed() && (value < 300 || batches.Load() < 1000); value++ {
		swap.Publish(commit(value))
		t4.Reclaim()
		t6.Reclaim()
		exact.Reclaim()
	}
}
