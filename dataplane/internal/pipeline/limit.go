package pipeline

// pace is a rate that allows bursts. Whatever it governs keeps the time until
// which it has paid.
type pace struct{ interval, slack int64 } // nanoseconds

// newPace allows bursts of a twentieth of a second's worth and at least ten,
// which one round of traceroute needs.
func newPace(perSecond int) pace { return burstyPace(perSecond, max(perSecond/20, 10)) }

func burstyPace(perSecond, burst int) pace {
	interval := 1e9 / int64(max(perSecond, 1))
	return pace{interval, interval * int64(burst-1)}
}

func (p pace) covers(paid, now int64) bool { return paid-now <= p.slack }

// after returns the time paid for by one more. Past the burst no debt builds up,
// but it takes a silent interval to be covered again.
func (p pace) after(paid, now int64) int64 { return min(max(paid, now), now+p.slack) + p.interval }

// meters holds any number of keys to a pace each. A key is a hash, and has two
// slots, so that it suffers for others only if it shares both with busy ones.
type meters struct {
	pace
	paid []int64
}

// The sizes of meters: for senders, and for destinations.
const (
	senderSlots      = 1 << 12
	destinationSlots = 1 << 14
)

func newMeters(p pace, slots int) meters { return meters{p, make([]int64, slots)} }

func (m *meters) slots(key uint64) (a, b *int64) {
	mask := uint64(len(m.paid) - 1)
	return &m.paid[key&mask], &m.paid[key>>32&mask]
}

func (m *meters) admits(key uint64, now int64) bool {
	a, b := m.slots(key)
	return m.covers(*a, now) || m.covers(*b, now)
}

func (m *meters) charge(key uint64, now int64) {
	a, b := m.slots(key)
	paid := m.after(min(*a, *b), now)
	*a, *b = max(*a, paid), max(*b, paid)
}
