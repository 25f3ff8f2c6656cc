// Package measure takes interleaved samples of Cairn and a peer, and reduces
// them to medians. Interleaving lets both meet the same drift of the machine.
package measure

import (
	"errors"
	"fmt"
	"slices"
)

// Case is one row of the results.
type Case struct {
	Name string
	Unit string
	// Cost says that less is better, as with times and sizes.
	Cost bool
	// MaxRounds, if not zero, limits the rounds of a slow case.
	MaxRounds int
	// Setup prepares both sides and verifies their answers. It runs only if the
	// row is wanted, and cleans up after itself if it fails.
	Setup func() (Sides, error)
}

// Sides are the two things that a case compares.
type Sides struct {
	Ours  Sample
	Peer  Sample       // nil for a row that compares nothing
	Note  string       // the peer's settings, or whatever else a reader needs
	Close func() error // may be nil
}

// Sample runs one round and returns its figure, which must be positive.
type Sample func() (float64, error)

// Result is a row of bench.json. A spread is the distance between the
// quartiles as a share of the median. Ratio is above 1 if Cairn is better; it
// and Peer are zero in a row that compares nothing.
type Result struct {
	Name       string  `json:"name"`
	Ours       float64 `json:"ours"`
	Peer       float64 `json:"peer"`
	Unit       string  `json:"unit"`
	Ratio      float64 `json:"ratio"`
	OursSpread float64 `json:"ours_spread"`
	PeerSpread float64 `json:"peer_spread"`
	Rounds     int     `json:"rounds"`
	Note       string  `json:"note,omitempty"`
}

// Run sets a case up and samples each side once a round, taking turns to go
// first.
func (c Case) Run(rounds int) (r Result, err error) {
	sides, err := c.Setup()
	if err != nil {
		return r, err
	}
	if sides.Close != nil {
		defer func() { err = errors.Join(err, sides.Close()) }()
	}
	if c.MaxRounds > 0 {
		rounds = min(rounds, c.MaxRounds)
	}
	var figures [2][]float64
	samples, names := [2]Sample{sides.Ours, sides.Peer}, [2]string{"Cairn", "the peer"}
	for round := range rounds {
		for _, side := range [2]int{round % 2, 1 - round%2} {
			if samples[side] == nil {
				continue
			}
			figure, err := samples[side]()
			if err == nil && figure <= 0 {
				err = fmt.Errorf("measured %v %s", figure, c.Unit)
			}
			if err != nil {
				return r, fmt.Errorf("%s, round %d: %w", names[side], round+1, err)
			}
			figures[side] = append(figures[side], figure)
		}
	}
	r = Result{Name: c.Name, Unit: c.Unit, Rounds: rounds, Note: sides.Note}
	r.Ours, r.OursSpread = summarize(figures[0])
	if sides.Peer != nil {
		r.Peer, r.PeerSpread = summarize(figures[1])
		if r.Ratio = r.Ours / r.Peer; c.Cost {
			r.Ratio = r.Peer / r.Ours
		}
	}
	return r, nil
}

func summarize(figures []float64) (median, spread float64) {
	median = Quantile(figures, 0.5)
	return median, (Quantile(figures, 0.75) - Quantile(figures, 0.25)) / median
}

// Quantile returns the value that a share q of the figures lie below,
// interpolating between neighbours. There must be at least one.
func Quantile(figures []float64, q float64) float64 {
	sorted := slices.Sorted(slices.Values(figures))
	at := q * float64(len(sorted)-1)
	below := int(at)
	above := min(below+1, len(sorted)-1)
	return sorted[below] + (at-float64(below))*(sorted[above]-sorted[below])
}
