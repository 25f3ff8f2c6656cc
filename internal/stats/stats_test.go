package stats

import (
	"regexp"
	"slices"
	"testing"
)

func TestEveryDropHasItsOwnNameAndHelp(t *testing.T) {
	form, seen := regexp.MustCompile(`^[a-z]+(-[a-z]+)*$`), map[string]bool{}
	for d := range Drops {
		if !form.MatchString(d.String()) || seen[d.String()] || d.Help() == "" {
			t.Errorf("reason %d: name %q, help %q", d, d, d.Help())
		}
		seen[d.String()] = true
	}
}

func TestCountersDoNotOverlap(t *testing.T) {
	const ports = 3
	s := NewSet(ports)
	for c := range firstDrop {
		s[c] += 1000
	}
	for d := range Drops {
		s[d.Counter()]++
	}
	for c := range perPort {
		for port := range ports {
			s[c.Of(port)] += uint64(c) + 2
		}
	}
	if slices.Contains(s, 0) || s.Dropped() != uint64(Drops) {
		t.Errorf("%d dropped in %v", s.Dropped(), s)
	}
	for c := range perPort {
		if got, want := s.Total(c), ports*(uint64(c)+2); got != want {
			t.Errorf("port counter %d totals %d, want %d", c, got, want)
		}
	}
}

func TestSharedHoldsWhatWasPublished(t *testing.T) {
	own, sum := NewSet(1), NewSet(1)
	shared := make(Shared, len(own))
	own[Held], own[TxBytes.Of(0)] = 5, 64
	shared.Publish(own)
	own[Held] = 2 // a gauge can fall
	shared.Publish(own)
	own[Held] = 9
	shared.AddTo(sum)
	shared.AddTo(sum)
	if sum[Held] != 4 || sum.Total(TxBytes) != 128 {
		t.Errorf("sum %v", sum)
	}
}
