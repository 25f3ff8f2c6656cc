package speaker

import (
	"encoding/gob"
	"io"
	"net/netip"
	"strings"
	"testing"

	api "github.com/osrg/gobgp/v3/api"
)

func TestInternalsMatchGoBGP(t *testing.T) {
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	ctx, s := t.Context(), newSpeaker(&parent{messages: gob.NewEncoder(io.Discard)})
	go s.bgp.Serve()
	must(s.bgp.StartBgp(ctx, &api.StartBgpRequest{Global: &api.Global{Asn: 64500, RouterId: "192.0.2.1", ListenPort: -1, UseMultiplePaths: true}}))
	must(s.watch(ctx))

	own := []netip.Prefix{netip.MustParsePrefix("203.0.113.0/24"), netip.MustParsePrefix("2001:db8::/32")}
	must(s.announceOwn(ctx, nil, own))
	must(s.announceOwn(ctx, own, nil))
	events := s.inbox.swap(nil)
	if len(events) != 4 {
		t.Fatalf("%d events, want 4", len(events))
	}
	must(s.internals.learnEvent(events[0]))
	for i, event := range events {
		paths := s.internals.appendBest(nil, event)
		if len(paths) != 1 {
			t.Fatalf("event %d has %d paths", i, len(paths))
		}
		if prefix, _ := prefixOf(paths[0].GetNlri()); prefix != own[i%2] || paths[0].withdrawn != (i >= 2) {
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
