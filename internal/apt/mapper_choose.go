package apt

import (
	"cmp"
	"hash/maphash"
	"net/netip"
	"slices"
	"time"
)

// surveyInterval bounds the cost of following routes that change all the time.
const surveyInterval = 100 * time.Millisecond

// choose returns the best valid ETR and the next best, as far as there are any:
// by local policy, then the user's priority, then nearness (APT 5). Each mapper
// breaks a tie its own way, which spreads the load over equal ETRs.
func (m *Mapper) choose(r *record) (chosen []netip.Addr) {
	valid := slices.DeleteFunc(slices.Clone(r.ETRs), func(etr ETR) bool { return !m.isValid(r, etr.Addr) })
	if len(valid) == 0 {
		// Anyone can forge Destination Unreachable, so it must not cut a network off.
		valid = slices.DeleteFunc(slices.Clone(r.ETRs), func(etr ETR) bool { return !m.mayWork(r, etr.Addr) })
	}
	lot := func(etr ETR) uint64 { return maphash.Comparable(m.seed, [2]netip.Addr{r.Prefix.Addr(), etr.Addr}) }
	slices.SortFunc(valid, func(a, b ETR) int {
		return cmp.Or(m.compareWishes(a, b), cmp.Compare(m.reverse[a.Addr].distance, m.reverse[b.Addr].distance), cmp.Compare(lot(a), lot(b)))
	})
	for _, etr := range valid {
		if len(chosen) < 2 && !slices.Contains(chosen, etr.Addr) {
			chosen = append(chosen, etr.Addr)
		}
	}
	return chosen
}

func (m *Mapper) compareWishes(a, b ETR) int {
	rank := func(etr ETR) uint { // an ETR that the policy does not name comes last
		return uint(slices.IndexFunc(m.config.Prefer, func(p netip.Prefix) bool { return p.Contains(etr.Addr) }))
	}
	return cmp.Or(cmp.Compare(rank(a), rank(b)), cmp.Compare(a.Priority, b.Priority))
}

func (m *Mapper) isValid(r *record, etr netip.Addr) bool {
	return m.mayWork(r, etr) && !m.reverse[etr].retry.IsSet()
}

// mayWork reports whether nothing but Destination Unreachable speaks against an ETR.
func (m *Mapper) mayWork(r *record, etr netip.Addr) bool {
	l := r.links[etr]
	return m.reverse[etr].routed && (l == nil || !l.retry.IsSet())
}

// best returns the ETR in use, if there is one.
func (r *record) best() netip.Addr {
	if len(r.chosen) == 0 {
		return netip.Addr{}
	}
	return r.chosen[0]
}

// isStandIn reports whether the ETR in use is there only for a better one's failure.
func (m *Mapper) isStandIn(r *record) bool {
	return slices.MinFunc(r.ETRs, m.compareWishes).Addr != r.best() &&
		slices.ContainsFunc(r.ETRs, func(etr ETR) bool { return !m.isValid(r, etr.Addr) })
}

func (m *Mapper) use(r *record, chosen []netip.Addr) {
	r.chosen = chosen
	m.install(r.Prefix, chosen)
}

func (m *Mapper) reconsider(r *record) {
	before, chosen := r.best(), m.choose(r)
	if slices.Equal(chosen, r.chosen) {
		return
	}
	if m.use(r, chosen); r.best() != before {
		m.outdate(r.Prefix)
		m.note(Switched, r.Prefix, r.best())
	}
}

func (m *Mapper) reconsiderAll(s *site) {
	for r := range s.records {
		m.reconsider(r)
	}
}

// RoutesChanged says that [World.Distance] may now answer otherwise (APT 5.1.1). It
// returns when Advance will look.
func (m *Mapper) RoutesChanged(now time.Time) time.Time {
	if m.survey.IsSet() {
		return m.timers.When(&m.survey)
	}
	if earliest := m.lastSurvey.Add(surveyInterval); earliest.After(now) {
		now = earliest
	}
	m.timers.Set(&m.survey, now)
	return now
}

// surveyRoutes costs one lookup for each ETR, however many prefixes it serves.
func (m *Mapper) surveyRoutes() {
	m.lastSurvey = m.now
	var changed []*site
	for addr, s := range m.reverse {
		if distance, routed := m.world.Distance(addr); distance != s.distance || routed != s.routed {
			s.distance, s.routed, changed = distance, routed, append(changed, s)
		}
	}
	for _, s := range changed {
		m.reconsiderAll(s)
	}
}
