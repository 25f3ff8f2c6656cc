package pipeline

import "math/rand/v2"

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
