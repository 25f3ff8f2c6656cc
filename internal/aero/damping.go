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

// penalty is a count of flaps that decays. Its times are since any fixed moment.
type penalty struct {
	at         time.Duration // when value held
	value      float32
	suppressed bool
}

func (p *penalty) add(now time.Duration) {
	p.suppressed = p.suppresses(now)
	age := now - p.at
	p.value = min(p.value*float32(math.Exp2(-float64(age)/float64(halfLife)))+1, maxPenalty)
	p.at, p.suppressed = now, p.suppressed || p.value > suppressAt
}

func (p *penalty) suppresses(now time.Duration) bool { return p.suppressed && now < p.reuseAt() }

func (p *penalty) reuseAt() time.Duration {
	return p.at + time.Duration(math.Log2(max(float64(p.value)/reuseAt, 1))*float64(halfLife))
}
