package pipeline

import "math/rand/v2"

// bucket limits a rate, allowing bursts of a twentieth of a second's worth and
// at least ten, which one round of traceroute needs.
type bucket struct {
	interval, burst int64 // nanoseconds
	paidUntil       int64
}

func newBucket(perSecond int) bucket {
	if perSecond <= 0 {
		return bucket{burst: -1}
	}
	interval := 1e9 / int64(perSecond)
	return bucket{interval: interval, burst: interval * int64(max(perSecond/20, 10)-1)}
}

func (b *bucket) allow(now int64) bool {
	from := max(b.paidUntil, now)
	if from-now > b.burst {
		return false
	}
	b.paidUntil = from + b.interval
	return true
}

// idSource numbers datagrams. Workers count in steps of a power of two from
// different starts, so that no two use the same number, even cut to 16 bits.
type idSource struct{ last, step uint32 }

func newIDSource(worker, workers int) idSource {
	step := uint32(1)
	for int(step) < workers {
		step *= 2
	}
	return idSource{last: rand.Uint32()*step + uint32(worker), step: step}
}

func (s *idSource) next() uint32 {
	s.last += s.step
	return s.last
}
