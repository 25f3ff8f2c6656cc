package wire

import (
	"slices"
	"time"

	"cairn/internal/lab"
)

var probeOptions = lab.FlowOptions{Interval: time.Millisecond, Size: 12, Ports: 16, Echo: true}

// steadyRun is how many echoes in a row show that a path works.
const steadyRun = 300

// outageDuring returns the outage that an event causes to a flow.
func outageDuring(probe *lab.Flow, event func() error) (time.Duration, error) {
	start, err := probe.AwaitRun(steadyRun)
	if err != nil {
		return 0, err
	}
	if err := event(); err != nil {
		return 0, err
	}
	end, err := probe.AwaitRun(steadyRun)
	if err != nil {
		return 0, err
	}
	return outageIn(probe.Arrivals(start)[:end+1-start]), nil
}

// outageIn is the time from the echo before the first loss to the one after the
// last, or the longest wait between two echoes if that is more. The first and
// the last probe must have returned.
func outageIn(returned []time.Time) (longest time.Duration) {
	firstLost := slices.IndexFunc(returned, time.Time.IsZero)
	for i := 1; i < len(returned); i++ {
		before := returned[i-1]
		if before.IsZero() {
			before = returned[firstLost-1]
		}
		if !returned[i].IsZero() {
			longest = max(longest, returned[i].Sub(before))
		}
	}
	return longest
}
