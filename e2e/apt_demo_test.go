package e2e

import "testing"

func TestDemoShowsAPT(t *testing.T) {
	t.Parallel()
	r := run(t, demo(t, "apt"))
	if r.code != 0 {
		t.Fatalf("the demo failed: %+v", r)
	}
	mustMention(t, "the demo", r.stdout, "the first datagram went itr1 → m1 → etr1\n", "later ones go itr1 → etr1\n",
		"later ones go itr1 → native\n", "IPv4 198.18.1.2 → 198.18.14.1", "5.1.1", "5.1.2", "5.1.3", "SHA-256", "checks passed")
	mustBeGone(t, labName.FindString(r.stdout))
}
