package bulk

import (
	"errors"
	"io"
	"net/netip"
	"strings"
	"testing"

	"cairn/control/internal/limit"
	"cairn/control/internal/state"
	"cairn/internal/lab/labtest"
)

// Each file begins one step short of its limit, to spare the test gigabytes.
func TestLimitsAreCountedRefusals(t *testing.T) {
	key := state.PrefixKey(netip.MustParsePrefix("10.0.0.0/8"))
	entries := &File{Batch: state.NewBatch(), entries: maxEntries - 1}
	clients := &ClientFile{Clients: make([]state.Client, MaxClients-1, MaxClients), byID: map[string]int{}}
	p := Parser{Config: testConfig}
	for name, c := range map[string]struct {
		kind limit.Kind
		step func(past int) error
	}{
		"entries": {limit.Entries, func(int) error { return entries.add(1, key, state.Target{Kind: state.Blackhole}) }},
		"Clients": {limit.Entries, func(past int) error { return clients.add(state.Client{ID: "ab"[past:]}, 1) }},
		"bytes": {limit.Body, func(past int) error {
			_, err := io.ReadAll(&bounded{r: strings.NewReader("four"), left: int64(4 - past)})
			return err
		}},
		"line": {limit.Line, func(past int) error {
			_, err := p.Read("f", strings.NewReader("10.0.0.0/8 blackhole\n"+strings.Repeat("#", maxLineBytes-1+past)+"\n"))
			return err
		}},
		"next hops": {limit.Line, func(past int) error {
			var words []string
			for hop := netip.MustParseAddr("2001:db8::"); len(words) < maxHops+past; hop = hop.Next() {
				words = append(words, hop.Next().String())
			}
			_, _, err := p.Entry("10.0.0.0/8", words)
			return err
		}},
	} {
		at, past := c.step(0), c.step(1)
		if refusal, ok := errors.AsType[*limit.Refusal](past); at != nil || !ok || refusal.Kind != c.kind {
			t.Errorf("%s: at the limit %v, and past it %v", name, at, past)
		}
	}
}

func TestSoakLimitOfDifferentNextHops(t *testing.T) {
	labtest.SoakOnly(t)
	f, hops := &File{Batch: state.NewBatch()}, []netip.Addr{netip.MustParseAddr("2001:db8::")}
	for n := 1; n <= maxTargets+1; n++ {
		hops[0] = hops[0].Next()
		_, refused := errors.AsType[*limit.Refusal](f.add(n, state.Key{}, state.Target{Kind: state.Unicast, Hops: hops}))
		if refused != (n > maxTargets) {
			t.Fatalf("set %d: refused is %v", n, refused)
		}
	}
}
