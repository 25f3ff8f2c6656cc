package metrics

import "cairn/control/internal/exchange"

func ofExchange(value func(*exchange.Counts) int) series {
	return by(func(s *Snapshot, emit emit) {
		if s.Exchange != nil {
			emit(float64(value(s.Exchange)))
		}
	})
}

func pinnedKeys(c *exchange.Counts) int          { return c.Pins }
func overlappingPrefixes(c *exchange.Counts) int { return c.Overlapping }

func refusedAnnouncements(s *Snapshot, emit emit) {
	if s.Exchange != nil {
		for why, n := range s.Exchange.Refused {
			emit(float64(n), string(why))
		}
	}
}
