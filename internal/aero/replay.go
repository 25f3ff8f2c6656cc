package aero

import "time"

// saveEvery is how far a counter runs between writes to storage.
const saveEvery = uint64(5 * time.Minute)

// counter numbers a Client's messages. It is the clock, in nanoseconds, unless
// the clock has gone back.
type counter struct {
	last, saved uint64
	save        func(uint64)
}

// newCounter resumes after a restart. If the clock is behind the stored value,
// it starts above all that can have been used since, even if one write was lost.
func newCounter(now time.Time, saved uint64, save func(uint64)) counter {
	c := counter{save: save}
	if clock(now) < saved {
		c.last = saved + 2*saveEvery
	}
	return c
}

func (c *counter) next(now time.Time) uint64 {
	if c.last = max(c.last+1, clock(now)); c.last-c.saved >= saveEvery {
		c.saved = c.last
		c.save(c.saved)
	}
	return c.last
}

func clock(now time.Time) uint64 { return uint64(max(now.UnixNano(), 0)) }
