package wire

import (
	"testing"
	"time"
)

func TestOutageSpansEveryLoss(t *testing.T) {
	const lost = -1
	for name, c := range map[string]struct {
		returned []time.Duration
		want     time.Duration
	}{
		"nothing lost":     {[]time.Duration{0, 1, 2, 3}, 1},
		"held up":          {[]time.Duration{0, 1, 9, 9, 10}, 8},
		"a gap":            {[]time.Duration{0, 1, lost, lost, 4, 5}, 3},
		"some flows alone": {[]time.Duration{0, lost, 2, lost, 4, lost, 6, 7}, 6},
	} {
		start, times := time.Now(), make([]time.Time, len(c.returned))
		for i, after := range c.returned {
			if after != lost {
				times[i] = start.Add(after)
			}
		}
		if got := outageIn(times); got != c.want {
			t.Errorf("%s: the outage is %v, not %v", name, got, c.want)
		}
	}
}
