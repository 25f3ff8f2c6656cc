package fib

import (
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"unsafe"

	"cairn/lpm"
)

func newWriter(t *testing.T) *Writer {
	w := NewWriter()
	t.Cleanup(w.Close)
	return w
}

func TestActionFillsOneCacheLine(t *testing.T) {
	if size := unsafe.Sizeof(Action{}); size != 64 {
		t.Errorf("an Action has %d bytes", size)
	}
}

func TestActionsChangeOnlyAtPublish(t *testing.T) {
	w, random := newWriter(t), rand.New(rand.NewPCG(1, 2))
	want := make([]Action, 1)
	for range 300 {
		published := slices.Clone(want)
		for range random.IntN(3) {
			n := 1 + random.IntN(4)
			w.Allocate(n)
			want = append(want, make([]Action, n)...)
		}
		for range random.IntN(3) {
			index := random.IntN(len(want))
			want[index] = Action{Ref: random.Uint32()}
			w.Set(uint32(index), want[index])
		}
		if !slices.Equal(w.Swap().Load().Actions, published) {
			t.Fatal("a change shows before Publish")
		}
		if w.Publish(); !slices.Equal(w.Swap().Load().Actions, want) {
			t.Fatal("a change is missing after Publish")
		}
	}
}

func TestFreedActionsAreReused(t *testing.T) {
	w := newWriter(t)
	first := w.Allocate(3)
	w.Allocate(1)
	w.Free(first, 3)
	if used := w.Allocated(); used != 1 {
		t.Errorf("%d actions in use, want 1", used)
	}
	if again := w.Allocate(3); again != first {
		t.Errorf("got the run at %d, want %d", again, first)
	}
}

func TestPublishesOnlyChanges(t *testing.T) {
	w := newWriter(t)
	ports := [MaxPorts]Port{{Addr4: netip.MustParseAddr("192.0.2.1")}}
	for i, step := range []struct {
		change func()
		want   bool
	}{
		{func() { w.Set(0, Action{}) }, false},
		{func() { w.SetPorts(ports) }, true},
		{func() { w.SetPorts(ports) }, false},
		{w.NoteResolution, true},
	} {
		before := w.Swap().Load()
		step.change()
		if w.Publish(); (w.Swap().Load() != before) != step.want {
			t.Errorf("step %d: want a new generation: %t", i, step.want)
		}
	}
}

func TestKeysAreDistinct(t *testing.T) {
	keys := []lpm.Key{IdentifierKey(0, 0xffffc0000201), IdentifierKey(1, 0xffffc0000201)}
	for _, text := range []string{"192.0.2.1", "::ffff:192.0.2.1", "2001:db8::1", "2001:db8::2", "2001:db8:1::1"} {
		addr := netip.MustParseAddr(text)
		keys = append(keys, NeighborKey(0, addr), NeighborKey(MaxPorts-1, addr), HostKey(addr), PeerKey(netip.AddrPortFrom(addr, 0)), PeerKey(netip.AddrPortFrom(addr, 8060)))
	}
	for i, key := range keys {
		if slices.Index(keys, key) != i {
			t.Errorf("key %d repeats an earlier one", i)
		}
		if domain, ok := IdentifierDomain(key); ok != (i < 2) || ok && int(domain) != i {
			t.Errorf("key %d: domain %d, %t", i, domain, ok)
		}
	}
}

func TestFromCrossesFamilies(t *testing.T) {
	routes := newWriter(t).Routes
	var want []netip.Prefix
	for i, text := range []string{"0.0.0.0/0", "192.0.2.0/24", "::/0", "2001:db8::/32"} {
		want = append(want, netip.MustParsePrefix(text))
		if err := routes.Put(want[i], 1); err != nil {
			t.Fatal(err)
		}
	}
	for i, start := range append([]netip.Prefix{{}}, want[1:]...) {
		var got []netip.Prefix
		for prefix := range routes.From(start) {
			got = append(got, prefix)
		}
		if !slices.Equal(got, want[i:]) {
			t.Errorf("from %s: %v", start, got)
		}
	}
}
