package labtest

import (
	"os"
	"testing"
)

func soaking() bool { return os.Getenv("CAIRN_SOAK") != "" }

// Scale returns long under `make soak`, and otherwise short.
func Scale[T int | ~int64](short, long T) T {
	if soaking() {
		return long
	}
	return short
}

// SoakOnly leaves a test to `make soak`.
func SoakOnly(t testing.TB) {
	t.Helper()
	if !soaking() {
		t.Skip("`make soak` runs this test")
	}
}
