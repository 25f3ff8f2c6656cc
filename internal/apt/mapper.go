package apt

import (
	"hash/maphash"
	"net/netip"
	"slices"
	"time"

	"github.com/gaissmai/bart"

	"cairn/internal/timer"
)

// MapperConfig configures a default mapper.
type MapperConfig struct {
	Addresses         []netip.Addr   // its own in transit space
	Routers           []netip.Prefix // hold the tunnel routers that it serves
	Prefer            []netip.Prefix // hold ETRs, best first
	TTL               time.Duration  // of the entries that it hands out
	Retry             time.Duration  // the time till retry
	RequireSignatures bool
}

// Mapper is a default mapper.
type Mapper struct {
	node
	config  MapperConfig
	table   bart.Table[*record]
	reverse map[netip.Addr]*site
	seed    maphash.Seed

	askers   map[netip.Addr]*timer.Timer // the tunnel routers that may hold entries from here
	outdated []netip.Prefix              // which they have yet to be told to clear

	survey     timer.Timer
	lastSurvey time.Time
}

// record is a mapping and its state.
type record struct {
	Mapping
	chosen []netip.Addr // as installed: the best valid ETR, and the next best
	links  map[netip.Addr]*link
}

// link is a border link that has been known to fail.
type link struct {
	retry timer.Timer // set while the entry is invalid
	stamp int64       // of the last signed message
}

// site is an ETR's entry in the reverse table (APT 5.1.2).
type site struct {
	records  map[*record]struct{}
	distance int
	routed   bool
	retry    timer.Timer // set while it is unreachable
}

// NewMapper returns a mapper with an empty table.
func NewMapper(c MapperConfig, w World) *Mapper {
	m := &Mapper{node: node{world: w}, reverse: map[netip.Addr]*site{}, askers: map[netip.Addr]*timer.Timer{}, seed: maphash.MakeSeed()}
	m.survey.Fire = m.surveyRoutes
	m.Reconfigure(c)
	return m
}

// Reconfigure keeps the table. Times that are already running stand.
func (m *Mapper) Reconfigure(c MapperConfig) {
	samePolicy := slices.Equal(c.Prefer, m.config.Prefer)
	if m.config, m.addresses = c, c.Addresses; !samePolicy {
		for _, r := range m.table.All() {
			m.reconsider(r)
		}
	}
}

// Set adds or replaces a mapping. An ETR that stays keeps its time till retry.
func (m *Mapper) Set(mapping Mapping) {
	mapping.Prefix, mapping.ETRs = mapping.Prefix.Masked(), slices.Clone(mapping.ETRs)
	r, known := m.table.Get(mapping.Prefix)
	if !known {
		r = new(record)
		m.table.Insert(mapping.Prefix, r)
	}
	old := r.ETRs
	if r.Mapping = mapping; known && slices.Equal(old, mapping.ETRs) {
		return
	}
	for _, etr := range r.ETRs {
		m.siteAt(etr.Addr).records[r] = struct{}{}
	}
	for _, etr := range old {
		if !r.has(etr.Addr) {
			m.leave(r, etr.Addr)
		}
	}
	m.use(r, m.choose(r))
	m.outdate(r.Prefix)
}

// Remove takes a mapping out of the table, if it is there.
func (m *Mapper) Remove(prefix netip.Prefix) {
	r, ok := m.table.Get(prefix)
	if !ok {
		return
	}
	for _, etr := range r.ETRs {
		m.leave(r, etr.Addr)
	}
	m.table.Delete(r.Prefix)
	m.world.Uninstall(r.Prefix)
	m.outdate(r.Prefix)
}

// Counters implements Machine.
func (m *Mapper) Counters() Counters {
	c := m.counters
	c.Entries = m.table.Size()
	return c
}

// Advance implements Machine.
func (m *Mapper) Advance(now time.Time) time.Time {
	m.now = now
	next := m.timers.Run(now, timersPerTurn)
	m.sendClears()
	return next
}

func (r *record) has(addr netip.Addr) bool {
	return slices.ContainsFunc(r.ETRs, func(etr ETR) bool { return etr.Addr == addr })
}

func (m *Mapper) siteAt(addr netip.Addr) *site {
	s := m.reverse[addr]
	if s == nil {
		s = &site{records: map[*record]struct{}{}}
		s.distance, s.routed = m.world.Distance(addr)
		s.retry.Fire = func() {
			m.note(Retried, netip.Prefix{}, addr)
			m.reconsiderAll(s)
		}
		m.reverse[addr] = s
	}
	return s
}

// leave parts a record from an ETR.
func (m *Mapper) leave(r *record, addr netip.Addr) {
	if l := r.links[addr]; l != nil {
		m.timers.Stop(&l.retry)
		delete(r.links, addr)
	}
	if s := m.reverse[addr]; s != nil {
		if delete(s.records, r); len(s.records) == 0 {
			m.timers.Stop(&s.retry)
			delete(m.reverse, addr)
		}
	}
}
