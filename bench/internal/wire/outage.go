package wire

import (
	"errors"
	"fmt"
	"time"

	"cairn/bench/internal/measure"
	"cairn/internal/lab"
	"cairn/internal/lab/outage"
)

// outageRows gives a row to each event. The events come in a fixed order and
// some are fatal, so a round is a whole course in a new lab, and the rows share
// their rounds.
func outageRows(binary string) (rows []measure.Case) {
	var rounds [][]time.Duration
	for i, event := range outage.Events {
		next := 0
		sample := func() (float64, error) {
			if next == len(rounds) {
				outages, err := runCourse(binary)
				if err != nil {
					return 0, err
				}
				rounds = append(rounds, outages)
			}
			next++
			return rounds[next-1][i].Seconds() * 1000, nil
		}
		sides := measure.Sides{Ours: sample, Note: "echoes at 1 kHz across an IPv4 underlay, with default timers"}
		rows = append(rows, measure.Case{
			Name: "outage-" + event.Name, Unit: "ms", Cost: true, MaxRounds: 3,
			Setup: func() (measure.Sides, error) { return sides, nil },
		})
	}
	return rows
}

func runCourse(binary string) (outages []time.Duration, err error) {
	l, err := lab.New()
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, l.Close()) }()
	course, err := outage.Start(l, binary, lab.IPv4)
	if err != nil {
		return nil, err
	}
	probe, err := course.Client.User.Flow(course.Outside, course.OutsideAddrs[lab.IPv4], probeOptions)
	if err != nil {
		return nil, err
	}
	defer probe.Stop(0)
	for _, event := range outage.Events {
		lost, err := outageDuring(probe, func() error { return event.Cause(course) })
		if err != nil {
			return nil, fmt.Errorf("%s: %w", event.Name, err)
		}
		outages = append(outages, lost)
	}
	return outages, nil
}
