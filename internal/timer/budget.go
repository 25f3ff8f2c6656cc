package timer

import "time"

// Budget limits something to so many times a second. The zero Budget is unspent.
type Budget struct {
	since time.Time
	spent int
}

// Allow spends one, and reports whether that was within the limit.
func (b *Budget) Allow(now time.Time, perSecond int) bool {
	if now.Sub(b.since) >= time.Second {
		b.since, b.spent = now, 0
	}
	b.spent++
	return b.spent <= perSecond
}
