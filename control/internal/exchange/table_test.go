package exchange

import (
	"errors"
	"fmt"
	"maps"
	"math"
	"net/netip"
	"slices"
	"testing"
	"time"

	"cairn/internal/config"
)

var (
	user         = netip.MustParsePrefix("198.51.100.0/24")
	right, wrong = config.PublicKey{1}, config.PublicKey{2}
)

func mapping(prefix netip.Prefix, key config.PublicKey, etr byte) Mapping {
	return Mapping{Prefix: prefix, Key: key, TTLHours: 3, ETRs: []config.APTETR{{Address: netip.AddrFrom4([4]byte{192, 0, 2, etr})}}}
}

// A world is mappers in a line, each of which hears the next on either side.
type world struct {
	t       *testing.T
	now     time.Time
	mappers []*mapper
}

type mapper struct {
	*Table
	world     *world
	id        byte
	used      map[netip.Prefix]Mapping
	announced map[string]bool
	disk      map[netip.Prefix]config.PublicKey
	diskError error
	overlaps  []string
}

func newWorld(t *testing.T) (w *world, a, b, c *mapper) {
	w = &world{t: t, now: time.Unix(1e9, 0)}
	for id := range byte(3) {
		m := &mapper{world: w, id: id, disk: map[netip.Prefix]config.PublicKey{}}
		m.restart()
		w.mappers = append(w.mappers, m)
	}
	return w, w.mappers[0], w.mappers[1], w.mappers[2]
}

func (w *world) pass(d time.Duration) {
	w.now = w.now.Add(d)
	for range w.mappers {
		for i, m := range w.mappers {
			m.Advance(w.now)
			for _, from := range w.mappers[max(i-1, 0):min(i+2, len(w.mappers))] {
				for attribute := range maps.Clone(from.announced) {
					m.Hear(w.now, netip.Addr{}, []byte(attribute))
				}
			}
			if err := m.Table.SavePins(); !errors.Is(err, m.diskError) {
				w.t.Fatal(err)
			}
		}
	}
}

func (m *mapper) restart() {
	m.used, m.announced = map[netip.Prefix]Mapping{}, map[string]bool{}
	m.Table = New(m, maps.Clone(m.disk))
	m.configure()
}

func (m *mapper) configure(own ...Mapping) {
	m.Configure(m.world.now, Origin{1, m.id}, &config.APT{Refresh: config.Duration(time.Hour), MaxPins: 3, Mappings: own})
}

func (m *mapper) hear(origin byte, lead time.Duration, mappings ...Mapping) {
	m.Hear(m.world.now, netip.Addr{}, announcement{Origin{2, origin}, m.world.now.Add(lead), mappings}.encode())
}

// uses checks the last byte of the ETR for user, where 0 is no mapping.
func (m *mapper) uses(want byte) {
	m.world.t.Helper()
	var got byte
	if used, ok := m.used[user]; ok {
		got = used.ETRs[0].Address.As4()[3]
	}
	if got != want {
		m.world.t.Fatalf("mapper %d uses ETR %d, want %d", m.id, got, want)
	}
}

func (m *mapper) Use(used Mapping)                     { m.used[used.Prefix] = used }
func (m *mapper) Drop(prefix netip.Prefix)             { delete(m.used, prefix) }
func (m *mapper) Announce(attribute []byte)            { m.announced[string(attribute)] = true }
func (m *mapper) Withdraw(attribute []byte)            { delete(m.announced, string(attribute)) }
func (m *mapper) Refused(Refusal, Mapping, netip.Addr) {}

func (m *mapper) Overlap(outer, inner netip.Prefix) {
	m.overlaps = append(m.overlaps, fmt.Sprint(outer, " ", inner))
}

func (m *mapper) SavePins(pins map[netip.Prefix]config.PublicKey) error {
	if m.diskError == nil {
		maps.Copy(m.disk, pins)
	}
	return m.diskError
}

func TestRefreshAndExpiry(t *testing.T) {
	w, a, b, c := newWorld(t)
	a.configure(mapping(user, right, 1))
	for range 5 {
		w.pass(time.Hour)
		c.uses(1)
	}
	if len(b.announced) != 1 {
		t.Errorf("%d versions are passed on", len(b.announced))
	}
	w.mappers = w.mappers[1:]
	w.pass(3*time.Hour - time.Second)
	c.restart() // hearing it late does not prolong it
	w.pass(0)
	c.uses(1)
	w.pass(time.Second)
	c.uses(0)
	if len(b.announced)+len(c.announced)+len(c.offers) > 0 || c.disk[user] != right {
		t.Errorf("left over: %v, %v; pins %v", b.announced, c.offers, c.disk)
	}
}

func TestChangeAndRemoval(t *testing.T) {
	w, a, b, c := newWorld(t)
	for _, step := range []struct {
		do   func()
		want byte
	}{
		{func() { a.configure(mapping(user, right, 1)) }, 1},
		{func() { a.configure(mapping(user, right, 2)) }, 2}, // in the same millisecond
		{func() { a.configure() }, 0},
		{func() { a.configure(mapping(user, right, 3)) }, 3},
		{func() { a.restart() }, 0},
	} {
		step.do()
		w.pass(0)
		a.uses(step.want)
		b.uses(step.want)
		c.uses(step.want)
	}
}

func TestTheLatestChangeOfTwoProvidersWins(t *testing.T) {
	_, a, _, _ := newWorld(t)
	a.hear(1, 0, mapping(user, right, 1))
	a.hear(2, time.Second, mapping(user, right, 2))
	a.hear(1, 2*time.Second, mapping(user, right, 1)) // only a refresh
	a.uses(2)
	a.hear(2, 3*time.Second, Mapping{Prefix: user, Key: right, TTLHours: 3})
	a.uses(1)
}

func TestAnotherKeyIsRefusedUntilRepinned(t *testing.T) {
	w, a, b, c := newWorld(t)
	a.configure(mapping(user, right, 1))
	w.pass(0)
	a.configure(mapping(user, wrong, 2))
	w.pass(time.Second)
	b.uses(1)
	if n, passed := b.Count().Refused[WrongKey], c.Count().Refused[WrongKey]; n != 1 || passed != 0 {
		t.Errorf("refused %d times, and %d by the next mapper", n, passed)
	}
	b.restart()
	w.pass(time.Second)
	b.uses(1)

	b.diskError = errors.New("full")
	if _, err := b.Repin(user, wrong); err == nil {
		t.Error("pinned without a disk")
	}
	b.uses(1)
	b.diskError = nil
	if mapped, err := b.Repin(user, wrong); !mapped || err != nil || b.disk[user] != wrong {
		t.Errorf("repin: %v, %v", mapped, err)
	}
	w.pass(time.Second)
	b.uses(2)
	c.uses(1)
	if _, err := a.Repin(user, right); !errors.Is(err, ErrConfigured) {
		t.Errorf("repin of a configured prefix: %v", err)
	}
}

func TestBounds(t *testing.T) {
	_, a, _, _ := newWorld(t)
	a.hear(0, 0, mapping(user, right, 1))
	for i := range byte(50) {
		a.hear(i, time.Duration(i)*time.Second, mapping(user, config.PublicKey{9, i}, 2))
		a.hear(i, time.Duration(i)*time.Second, Mapping{Prefix: user, Key: wrong, TTLHours: 1})
	}
	a.uses(1)
	for i := range byte(5) {
		a.hear(0, 0, mapping(netip.PrefixFrom(netip.AddrFrom4([4]byte{198, 18, i, 0}), 24), right, 1))
	}
	a.hear(1, 2*time.Hour, mapping(user, right, 3))
	a.hear(1, -3*time.Hour, mapping(user, right, 3))
	a.Hear(a.world.now, netip.Addr{}, []byte{0, 1})
	a.Hear(a.world.now, netip.Addr{}, []byte{0, 9, 0, 0})
	a.uses(1)
	want := map[Refusal]uint64{WrongKey: 100, PinsFull: 3, Future: 1, Expired: 1, Malformed: 1, AddressType: 1, OffersFull: 0}
	if got := a.Count(); !maps.Equal(got.Refused, want) || got.Pins != 3 || len(a.used) != 3 || len(a.offers[user]) != 1+maxOffers {
		t.Errorf("%+v, with %d in use and %d offers", got, len(a.used), len(a.offers[user]))
	}
	if _, err := a.Repin(netip.MustParsePrefix("203.0.113.0/24"), right); !errors.Is(err, ErrPinsFull) {
		t.Errorf("one pin too many: %v", err)
	}
}

func TestOffersAreBounded(t *testing.T) {
	w, a, _, _ := newWorld(t)
	for origin := range byte(maxOffers + 2) {
		a.hear(origin, 0, mapping(user, right, 1))
	}
	for i := range byte(50) { // in the mapper's own name
		a.Hear(w.now, netip.Addr{}, announcement{a.origin, w.now, []Mapping{mapping(user, config.PublicKey{9, i}, 2)}}.encode())
	}
	if got := a.Count().Refused; got[OffersFull] != 2 || got[WrongKey] != 50 || len(a.offers[user]) != maxOffers {
		t.Errorf("refused %v, and kept %d", got, len(a.offers[user]))
	}
}

// FuzzHear takes attributes that each follow a byte of length and one of minutes.
func FuzzHear(f *testing.F) {
	var script []byte
	for i, prefix := range []string{"198.51.100.0/24", "198.51.100.0/25", "198.51.100.0/24", "2001:db8::/32", "198.18.0.0/15"} {
		m := mapping(netip.MustParsePrefix(prefix), config.PublicKey{byte(i)}, 1)
		attribute := announcement{Origin{1, byte(i)}, time.Unix(1e9, 0), []Mapping{m}}.encode()
		script = append(append(script, byte(len(attribute)), 10), attribute...)
		f.Add(script)
	}
	f.Fuzz(func(t *testing.T, script []byte) {
		w, a, b, _ := newWorld(t)
		for len(script) >= 2 && len(script) >= 2+int(script[0]) {
			end := 2 + int(script[0])
			b.Hear(w.now, netip.Addr{}, script[2:end])
			w.pass(time.Duration(script[1]) * time.Minute)
			script = script[end:]
			for _, m := range w.mappers {
				for prefix, offers := range m.offers {
					if used, ok := m.used[prefix]; len(offers) > 2*maxOffers+1 || len(m.pins) > m.maxPins || ok && used.Key != m.disk[prefix] {
						t.Fatalf("mapper %d has %d offers and uses %v, with the pins %v", m.id, len(offers), used, m.disk)
					}
				}
			}
		}
		w.pass((math.MaxUint16 + 2) * time.Hour)
		if n := len(a.offers) + len(b.offers) + len(b.used) + len(b.announced) + len(b.nested); n > 0 {
			t.Errorf("left over: %v, %v", a.offers, b.offers)
		}
	})
}

func TestOverlaps(t *testing.T) {
	w, a, b, c := newWorld(t)
	inner := mapping(netip.MustParsePrefix("198.51.100.128/25"), wrong, 2)
	c.configure(inner)
	a.configure(mapping(user, right, 1))
	w.pass(time.Hour)
	w.pass(time.Hour)
	for _, m := range w.mappers {
		if !slices.Equal(m.overlaps, []string{"198.51.100.0/24 198.51.100.128/25"}) || m.Count().Overlapping != 1 || len(m.used) != 2 {
			t.Errorf("mapper %d reported %q, counts %d and uses %v", m.id, m.overlaps, m.Count().Overlapping, m.used)
		}
	}
	a.configure()
	w.pass(time.Second)
	if n := b.Count().Overlapping; n != 0 {
		t.Errorf("%d overlap after the outer one has gone", n)
	}
}
