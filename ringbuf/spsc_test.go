package ringbuf

import (
	"runtime"
	"testing"
)

func TestSPSCHoldsExactlyItsSize(t *testing.T) {
	for _, size := range []int{1, 3, 8} {
		q := NewSPSC[int](size)
		for range 3 {
			for i := range size {
				*q.Reserve() = i
				q.Commit()
			}
			if q.Reserve() != nil || q.Len() != size {
				t.Fatalf("size %d: not full at length %d", size, q.Len())
			}
			for i := range size {
				equal(t, "value", *q.Peek(), i)
				q.Release()
			}
			if q.Peek() != nil || q.Len() != 0 {
				t.Fatalf("size %d: not empty at length %d", size, q.Len())
			}
		}
	}
}

func TestSPSCAcrossGoroutines(t *testing.T) {
	const count = 50_000
	q := NewSPSC[[2]int](100)
	go func() {
		for i := range count {
			for q.Reserve() == nil {
				runtime.Gosched()
			}
			*q.Reserve() = [2]int{i, -i}
			q.Commit()
		}
	}()
	for i := range count {
		for q.Peek() == nil {
			runtime.Gosched()
		}
		equal(t, "value", *q.Peek(), [2]int{i, -i})
		q.Release()
	}
}
