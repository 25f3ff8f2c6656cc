package speaker

import (
	"net/netip"
	"strings"
	"testing"
)

func TestInternalsMatchGoBGP(t *testing.T) {
	ctx, s := t.Context(), newRig(t).speaker
	s.drain()
	s.decoder.mu.Lock() // so that the events stay in the inbox
	defer s.decoder.mu.Unlock()
	own := []netip.Prefix{netip.MustParsePrefix("198.51.100.0/24"), netip.MustParsePrefix("2001:db8::/32")}
	must(t, s.announceOwn(ctx, nil, own))
	must(t, s.announceOwn(ctx, own, nil))
	events := s.inbox.swap(nil)
	if len(events) != 4 {
		t.Fatalf("%d events, want 4", len(events))
	}
	must(t, s.internals.learnEvent(events[0]))
	for i, event := range events {
		paths := s.internals.appendBest(nil, event)
		if len(paths) != 1 {
			t.Fatalf("event %d has %d paths", i, len(paths))
		}
		if prefix, _ := prefixOf(paths[0].nlri); prefix != own[i%2] || paths[0].withdrawn != (i >= 2) {
			t.Errorf("event %d is for %v, withdrawn %v", i, prefix, paths[0].withdrawn)
		}
	}
}

func TestMovedInternalsAreNamed(t *testing.T) {
	type changed struct{ PathList []string }
	if err := new(internals).learnEvent(&changed{}); err == nil || !strings.Contains(err.Error(), "changed.PathList") {
		t.Errorf("got %v, want an error that names the field", err)
	}
}
