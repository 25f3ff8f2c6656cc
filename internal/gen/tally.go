package gen

import (
	"math"
	"math/bits"
)

// window is how many sequence numbers back a duplicate is recognised.
const window = 1 << 20

// A tally accounts for the packets of one trial as they arrive.
type tally struct {
	received, reordered, duplicates uint64
	next                            uint64 // one past the highest sequence number
	first, last                     uint64 // times of arrival
	seen                            [window / 64]uint64
	latency                         histogram
}

func (t *tally) add(s stamp, now uint64) {
	word, bit := &t.seen[s.sequence/64%uint64(len(t.seen))], uint64(1)<<(s.sequence%64)
	switch {
	case s.sequence >= t.next:
		// Words are wiped as the highest sequence number first reaches them.
		fresh, end := (t.next+63)/64, s.sequence/64+1
		for w := fresh; w < min(end, fresh+uint64(len(t.seen))); w++ {
			t.seen[w%uint64(len(t.seen))] = 0
		}
		t.next = s.sequence + 1
		*word |= bit
	case t.next-s.sequence > window-64:
		t.reordered++
	case *word&bit != 0:
		t.duplicates++
		return
	default:
		t.reordered++
		*word |= bit
	}
	if t.received++; t.received == 1 {
		t.first = now
	}
	t.last = now
	// The difference is signed, since another machine's clock may be ahead.
	if delay := int64((now-s.time)<<16) >> 16; delay >= 0 {
		t.latency.add(uint64(delay))
	}
}

// Latency is the spread of one-way delays, in microseconds.
type Latency struct {
	Min  float64 `json:"min"`
	P50  float64 `json:"p50"`
	P90  float64 `json:"p90"`
	P99  float64 `json:"p99"`
	P999 float64 `json:"p99_9"`
	Max  float64 `json:"max"`
}

// precision is the log2 of the buckets to an octave, for an error under 1%.
const precision = 7

// A histogram counts nanoseconds below 2^48.
type histogram struct {
	count, least, most uint64
	buckets            [(48 - precision + 1) << precision]uint64
}

func (h *histogram) add(ns uint64) {
	if h.count++; h.count == 1 || ns < h.least {
		h.least = ns
	}
	h.most = max(h.most, ns)
	shift := max(bits.Len64(ns)-precision-1, 0)
	h.buckets[shift<<precision+int(ns>>shift)]++
}

// quantile returns the top of the bucket that holds the given share of samples.
func (h *histogram) quantile(share float64) float64 {
	rank, bucket := uint64(math.Ceil(share*float64(h.count))), 0
	for below := h.buckets[0]; below < rank; below += h.buckets[bucket] {
		bucket++
	}
	shift := max(bucket>>precision-1, 0)
	top := uint64(bucket-shift<<precision+1)<<shift - 1
	return float64(min(top, h.most)) / 1e3
}

func (h *histogram) summary() *Latency {
	return &Latency{float64(h.least) / 1e3, h.quantile(.5), h.quantile(.9), h.quantile(.99), h.quantile(.999), float64(h.most) / 1e3}
}
