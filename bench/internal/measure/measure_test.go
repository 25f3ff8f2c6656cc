package measure

import "testing"

func TestRoundsInterleaveAndReduce(t *testing.T) {
	var order string
	side := func(name string, figures ...float64) Sample {
		return func() (float64, error) {
			order += name
			figure := figures[0]
			figures = figures[1:]
			return figure, nil
		}
	}
	for cost, ratio := range map[bool]float64{false: 2, true: 0.5} {
		order = ""
		got, err := Case{Cost: cost, MaxRounds: 3, Setup: func() (Sides, error) {
			return Sides{Ours: side("o", 9, 1, 4), Peer: side("p", 2, 2, 2), Close: func() error { order += "."; return nil }}, nil
		}}.Run(5)
		want := Result{Ours: 4, Peer: 2, Ratio: ratio, OursSpread: 1, Rounds: 3}
		if err != nil || got != want || order != "oppoop." {
			t.Errorf("got %+v in the order %s, error %v; want %+v", got, order, err, want)
		}
	}
}

func TestNothingMeasuredIsAnError(t *testing.T) {
	zero := func() (float64, error) { return 0, nil }
	if _, err := (Case{Setup: func() (Sides, error) { return Sides{Ours: zero}, nil }}).Run(1); err == nil {
		t.Error("a figure of zero was accepted")
	}
}
