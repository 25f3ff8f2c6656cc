package aero

import (
	"math"
	"time"
)

// Route flap damping in the manner of RFC 2439. The unit is one departure.
const (
	halfLife   = 30 * time.Second
	suppressAt = 3.5
	reuseAt    = 2
	maxPenalty = 8 // so that suppression ends a minute after the last flap
)

// penalty is a count of flaps that decays.
type penalty struct {
	at         int64 // when value held, in Unix nanoseconds
	value      float32
	suppressed bool
}

func (p *penalty) add(now time.Time) {
	p.suppressed = p.suppresses(now)
	age := max(now.UnixNano()-p.at, 0)
	p.value = min(p.value*float32(math.Exp2(-float64(age)/float64(halfLife)))+1, maxPenalty)
	p.at, p.suppressed = now.UnixNano(), p.suppressed || p.value > suppressAt
}

func (p *penalty) suppresses(now time.Time) bool { return p.suppressed && now.Before(p.reuseAt()) }

func (p *penalty) reuseAt() time.Time {
	return time.Unix(0, p.at).Add(time.Duration(math.Log2(max(float64(p.value)/reuseAt, 1)) * float64(halfLife)))
}
