package claim

import (
	"net/netip"
	"strings"
	"testing"
	"time"
)

const overlap = 10 * time.Second

var task = netip.MustParseAddr("2001:db8:5::87")

// A rig is a Registry with one identifier, and its Table.
type rig struct {
	*Registry
	t                  *testing.T
	now                time.Time
	mapped             []Claim
	shared             bool
	reported, resolved int
}

func newRig(t *testing.T) *rig {
	r := &rig{t: t, now: time.Unix(1, 0)}
	r.Registry = New(r)
	return r
}

func (r *rig) Mapped(netip.Addr) (claims []Claim, epoch uint32) {
	for _, c := range r.mapped {
		claims = append(claims, Claim{Locator: c.Locator})
	}
	return claims, 1
}

func (r *rig) Map(_ netip.Addr, claims []Claim, _ uint32) error { r.mapped = claims; return nil }
func (r *rig) Shared(netip.Addr) bool                           { return r.shared }

func (r *rig) Report(_ Duplicate, resolved bool) {
	if resolved {
		r.resolved++
	} else {
		r.reported++
	}
}

func (r *rig) must(err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatal(err)
	}
}

func (r *rig) wait(d time.Duration) { r.now = r.now.Add(d); r.Advance(r.now, overlap) }
func (r *rig) host(local bool)      { r.wait(time.Millisecond); r.must(r.Host(r.now, task, local)) }

// hear takes claims such as "a1", from speaker a for locator 1, and "a1*" if marked.
func (r *rig) hear(words ...string) {
	r.wait(time.Millisecond)
	var claims []Claim
	for _, w := range words {
		claims = append(claims, Claim{Origin: w[:1], Locator: netip.MustParseAddr("::" + w[1:2]), Shared: strings.HasSuffix(w, "*")})
	}
	r.must(r.Hear(r.now, task, claims, 1))
}

func (r *rig) expect(locators string, duplicates int) {
	r.t.Helper()
	var got string
	for _, c := range r.mapped {
		got += c.Locator.String()[2:]
	}
	if n := len(r.Duplicates()); got != locators || n != duplicates || r.reported-r.resolved != n || r.Duplicated() != n {
		r.t.Fatalf("locators %q and %d duplicates (%d reported, %d resolved); want %q and %d", got, n, r.reported, r.resolved, locators, duplicates)
	}
}

func TestMoveGoesToTheNewerClaimAndRaisesNothing(t *testing.T) {
	r := newRig(t)
	r.hear("b2")
	r.hear("a1", "b2")
	r.wait(overlap - time.Second)
	r.expect("1", 0)
	r.hear("a1")
	r.wait(overlap)
	r.expect("1", 0)
	if r.reported != 0 || len(r.contests) != 0 {
		t.Errorf("%d reports, %d contests kept", r.reported, len(r.contests))
	}
}

func TestDuplicateIsReportedOnceUntilItEnds(t *testing.T) {
	r := newRig(t)
	r.hear("a1")
	r.hear("a1", "b2*") // one mark is not an agreement
	r.wait(overlap)
	r.hear("a1", "a1", "b2*")
	r.wait(overlap)
	r.expect("2", 1)
	r.must(r.Review(r.now, func(netip.Addr, uint32) bool { return true }))
	r.expect("", 0)
}

func TestSharingOnPurpose(t *testing.T) {
	for name, claims := range map[string][]string{
		"marked": {"a1*", "b2*"}, "one speaker": {"a1", "a2"}, "two reflectors": {"a1", "a2", "a1"}, "configured": {"a1", "b2"},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			r.shared = name == "configured"
			r.hear(claims[0])
			r.hear(claims...)
			r.wait(overlap)
			r.expect("12", 0)
		})
	}
}

func TestOwnClaimCanBeTheDuplicate(t *testing.T) {
	r := newRig(t)
	r.hear("a1")
	r.host(true)
	r.wait(overlap)
	r.expect("1", 1)
	r.host(false)
	r.expect("1", 0)
}

func TestManyClaimsLeaveNothingBehind(t *testing.T) {
	r, claims := newRig(t), make([]Claim, 20_000)
	for i := range claims {
		locator := netip.AddrFrom16([16]byte{0x20, 1, 0xd, 0xb8, byte(i >> 8), byte(i)})
		claims[i] = Claim{Locator: locator, Origin: locator.String()}
	}
	r.must(r.Hear(r.now, task, claims[1:], 1))
	r.wait(overlap)
	r.must(r.Hear(r.now, task, claims, 1))
	if len(r.mapped) != 1 || r.mapped[0].Locator != claims[0].Locator || r.Duplicated() != 1 {
		t.Errorf("%d locators are used, and %d duplicates counted", len(r.mapped), r.Duplicated())
	}
	r.hear()
	if r.expect("", 0); len(r.contests)+len(r.disputes) > 0 {
		t.Error("a contest outlasts its claims")
	}
}
