package timer

import (
	"testing"
	"time"

	"pgregory.net/rapid"
)

func TestQueueAgreesWithAList(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var (
			q      Queue
			timers [8]Timer
			last   time.Time
		)
		now, due := time.Unix(1e9, 0), map[int]time.Time{}
		for i := range timers {
			timers[i].Fire = func() {
				if at, set := due[i]; !set || at.After(now) || at.Before(last) {
					t.Fatalf("timer %d fired at %v: set %v for %v, and the one before was for %v", i, now, set, at, last)
				}
				last = due[i]
				delete(due, i)
			}
		}
		which, seconds := rapid.IntRange(0, len(timers)-1), rapid.Int64Range(0, 20)
		t.Repeat(map[string]func(*rapid.T){
			"set": func(t *rapid.T) {
				i := which.Draw(t, "timer")
				due[i] = now.Add(time.Duration(seconds.Draw(t, "after")) * time.Second)
				q.Set(&timers[i], due[i])
			},
			"stop": func(t *rapid.T) {
				i := which.Draw(t, "timer")
				delete(due, i)
				q.Stop(&timers[i])
			},
			"run": func(t *rapid.T) {
				now = now.Add(time.Duration(seconds.Draw(t, "wait")) * time.Second)
				next := q.Run(now, len(timers))
				var want time.Time
				for _, at := range due {
					if want.IsZero() || at.Before(want) {
						want = at
					}
				}
				if !next.Equal(want) || !next.IsZero() && !next.After(now) {
					t.Fatalf("at %v the next deadline is %v, want %v", now, next, want)
				}
			},
		})
	})
}

func TestRunStopsAtItsLimit(t *testing.T) {
	var (
		q     Queue
		again Timer
		fired int
	)
	now := time.Unix(1e9, 0)
	again.Fire = func() { fired++; q.Set(&again, now) }
	q.Set(&again, now)
	if next := q.Run(now, 3); fired != 3 || !next.Equal(now) {
		t.Errorf("fired %d times with the next at %v, want 3 and %v", fired, next, now)
	}
}
