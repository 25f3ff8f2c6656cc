package e2e

import (
	"path/filepath"
	"testing"
)

// a ── router ── b
func TestCommandLine(t *testing.T) {
	t.Parallel()
	n := newLine(t)
	check := func(config string) result {
		return run(t, n.router.Command(binary, "check", "-c", writeConfig(t, n.router, config)))
	}
	equal(t, "the exit code for a good config", check(lineConfig).code, 0)
	mustFail(t, check(lineConfig+"mode = 'fast'"), "fast", "zero-copy")
	mustMention(t, "the version", run(t, cli("version")).stdout, "cairn")

	cairn := n.start("")
	mustMention(t, "the summary", cairn.CLI("show", "summary"), "west", "east", "copy")
	lookup := run(t, cli("lookup", "--socket", cairn.Socket, ipv4.addr(2, 2), ipv6.addr(9, 1)))
	mustMention(t, "the lookup", lookup.stdout, ipv4.subnet(2), "forward", ipv6.addr(9, 1), "unreachable")

	absent := filepath.Join(t.TempDir(), "absent.sock")
	mustFail(t, run(t, cli("show", "summary", "--socket", absent)), absent)
	for _, args := range [][]string{
		{"frobnicate"}, {"version", "--loud"}, {"show", "nothing"}, {"demo", "nothing"},
		{"lookup", "--socket", cairn.Socket}, {"lookup", "--socket", cairn.Socket, "198.18.1"},
	} {
		if r := run(t, cli(args...)); r.code != 2 || r.stderr == "" {
			t.Errorf("cairn %v: want exit code 2 and an error, got %+v", args, r)
		}
	}
}
