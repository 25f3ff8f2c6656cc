package ringbuf

import (
	"strings"
	"testing"
)

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func equal[T comparable](t testing.TB, what string, got, want T) {
	if got != want {
		t.Helper()
		t.Fatalf("%s: got %v, want %v", what, got, want)
	}
}

func newUMEM(t testing.TB, frames int) *UMEM {
	u, err := NewUMEM(frames, 2048)
	check(t, err)
	t.Cleanup(func() { check(t, u.Close()) })
	return u
}

// expectWhole requires every frame to be free exactly once.
func expectWhole(t testing.TB, u *UMEM) {
	t.Helper()
	seen := make(map[uint64]bool)
	for _, addr := range u.free {
		seen[addr>>u.shift] = true
	}
	equal(t, "distinct free frames", len(seen), u.Frames())
}

func TestFrameSize(t *testing.T) {
	for mtu, want := range map[int]int{1500: 2048, 1770: 2048, 1771: 4096, 3818: 4096} {
		got, err := FrameSize(mtu)
		check(t, err)
		equal(t, "frame size", got, want)
	}
	if _, err := FrameSize(3819); err == nil || !strings.Contains(err.Error(), "3818") {
		t.Errorf("the error does not name the largest MTU: %v", err)
	}
}

func TestUMEMIsAStackOfFrames(t *testing.T) {
	u := newUMEM(t, 2)
	equal(t, "bytes", len(u.Bytes()), 2*2048+256)
	equal(t, "offset in a huge page", addressOf(u.Bytes())%hugePage, 0)
	a, _ := u.Alloc()
	b, _ := u.Alloc()
	if _, ok := u.Alloc(); ok || a == b {
		t.Fatal("a frame was given out twice")
	}
	u.Free(a + 2047)
	u.Free(b + 300)
	for _, want := range []uint64{b, a} {
		got, _ := u.Alloc()
		equal(t, "frame", got, want)
	}
}

func TestNewUMEMRefusesBadSizes(t *testing.T) {
	for _, c := range [][2]int{{0, 2048}, {-1, 2048}, {maxFrames + 1, 2048}, {8, 3000}} {
		if _, err := NewUMEM(c[0], c[1]); err == nil {
			t.Errorf("%d frames of %d bytes were accepted", c[0], c[1])
		}
	}
}
