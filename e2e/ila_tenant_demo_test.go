package e2e

import (
	"testing"

	"cairn/internal/lab/tenants"
)

func TestDemoKeepsTenantsApart(t *testing.T) {
	t.Parallel()
	r := run(t, demo(t, "ila-tenants"))
	if r.code != 0 {
		t.Fatalf("the demo failed: %+v", r)
	}
	mustMention(t, "the demo", r.stdout, "IPv4 198.18.0.11 → 198.18.0.12",
		sir4(tenants.VA1)+" → "+located4(tenants.VA2), sir4(tenants.VA4)+" → "+located4(tenants.VA3),
		"va3 saw nothing", "va2 saw nothing", "none of them reached va2", "checks passed")
	mustBeGone(t, labName.FindString(r.stdout))
}
