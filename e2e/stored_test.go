package e2e

import (
	"fmt"
	"strings"
	"syscall"
	"testing"

	"cairn/internal/lab"
	"cairn/internal/lab/labtest"
)

const storedDomain = "[[ila.domain]]\nsir = '2001:db8:5::/64'\n"

func tryCLI(t *testing.T, c *lab.Cairn, input string, args ...string) result {
	t.Helper()
	cmd := cli(append(args, "--socket", c.Socket)...)
	cmd.Stdin = strings.NewReader(input)
	return run(t, cmd)
}

// startDoomed runs a daemon that the test will kill.
func (n *line) startDoomed(t *testing.T, extra string) *lab.Cairn {
	t.Helper()
	c, err := n.router.Host.StartCairn(binary, lineConfig+extra)
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func killDaemon(t *testing.T, c *lab.Cairn) {
	t.Helper()
	if err := c.Signal(syscall.SIGKILL); err != nil {
		t.Fatal(err)
	}
	labtest.Eventually(t, "the daemon to die", c.Exited)
}

func identifierLines(count int, locator string) string {
	var lines strings.Builder
	for i := range count {
		fmt.Fprintf(&lines, "2001:db8:5::%x:%x:1 %s\n", i&0xffff, i>>16, locator)
	}
	return lines.String()
}

// a ── router ── b, which also holds 9.1.
func TestStoredRoutes(t *testing.T) {
	eachFamily(t, func(t *testing.T, f family) {
		n := newLine(t)
		hold(n.b, 9, 1)
		n.router.Route(f.subnet(7), f.addr(2, 2))
		doomed := n.startDoomed(t, "")
		equal(t, "add", tryCLI(t, doomed, "", "route", "add", f.subnet(9), f.addr(2, 2)), result{})
		n.a.Reach(f.addr(9, 1))
		mustMention(t, "the warning", tryCLI(t, doomed, "", "route", "add", f.subnet(8), f.addr(6, 2)).stderr, "not in use", f.addr(6, 2))
		killDaemon(t, doomed)

		c := n.start("")
		n.a.Reach(f.addr(9, 1))
		mustFail(t, tryCLI(t, c.Cairn, "", "route", "del", f.subnet(7)), "kernel")
		mustFail(t, tryCLI(t, c.Cairn, "", "mapping", "del", f.subnet(9)), "cairn route del")
		c.CLI("route", "del", f.subnet(9))
		expectUnreachable(t, n.a, f.addr(9, 1), f.addr(1, 1))

		file := fmt.Sprintf("prefix;via\r\n%s;%s\r\n", f.subnet(9), f.addr(2, 2))
		mustFail(t, tryCLI(t, c.Cairn, file+"bad\n"+strings.Repeat(file, 100_000), "route", "load", "-"), `standard input:3: "bad"`)
		mustMention(t, "the dry run", tryCLI(t, c.Cairn, file, "route", "load", "-", "--dry-run").stdout, "1 added", f.subnet(9))
		equal(t, "action before the load", c.Lookup(f.addr(9, 1))[0].Action, "unreachable")
		mustMention(t, "the load", tryCLI(t, c.Cairn, file, "route", "load", "-").stdout, "1 added")
		n.a.Reach(f.addr(9, 1))
	})
}

func TestStoredMappingsOutliveTheirConfig(t *testing.T) {
	t.Parallel()
	const kept, dropped, ep = "2001:db8:5::1", "2001:db8:5::2", "203.0.113.16"
	const relay = "[overlay]\nrole = 'relay'\nlocators = ['198.18.2.1']\nprefixes = ['203.0.113.0/24']\n"
	n := newLine(t)
	n.router.Route("2001:db8:a::/48", ipv6.addr(2, 2))
	c := n.start(relay + storedDomain)
	c.CLI("mapping", "add", kept, "2001:db8:a:2::/64", "2001:db8:a:3::/64")
	c.CLI("mapping", "add", dropped, "2001:db8:a:2::/64")
	c.CLI("mapping", "add", ep+"/28", ipv4.addr(2, 2))
	equal(t, "locators", len(c.Lookup(kept)[0].Via), 2)
	mustFail(t, tryCLI(t, c.Cairn, "", "route", "add", ep+"/28", "blackhole"), "cairn mapping del")
	writeConfig(t, n.router, lineConfig+relay)
	mustFail(t, tryCLI(t, c.Cairn, "", "reload"), "stored mapping "+kept)
	c.Stop()

	c = n.start(relay)
	mustMention(t, "the log", c.Log(), "inactive", kept, dropped)
	equal(t, "the EP's action", c.Lookup(ep)[0].Action, "tunnel")
	mustMention(t, "the summary", c.CLI("show", "summary"), "2 stored entries")
	c.CLI("mapping", "del", dropped)
	mustMention(t, "the summary", c.CLI("show", "summary", "--json"), `"inactive_entries": 1`)
	writeConfig(t, n.router, lineConfig+relay+storedDomain)
	c.CLI("reload")
	equal(t, "the kept mapping's action", c.Lookup(kept)[0].Action, "ila")
	equal(t, "identifiers", c.Summary().Mappings.ILA, 1)
}

// BIRD on a learns 9.0 from BIRD on b, and dumps its tables.
func TestLoadBIRDsDump(t *testing.T) {
	t.Parallel()
	n := newLine(t)
	hold(n.b, 9, 1)
	n.Connect(n.a.End("peer", on(3, 1)...), n.b.End("peer", on(3, 2)...))
	const session = `router id 198.18.3.%d;
		protocol bgp { local 198.18.3.%[1]d as 6450%[1]d; neighbor 198.18.3.%[2]d as 6450%[2]d; connect delay time 1; connect retry time 1;
			ipv4 { import all; %[3]s }; ipv6 { import all; %[4]s }; }`
	n.b.BIRD(fmt.Sprintf(session, 2, 1, "export all; next hop address 198.18.2.2;", "export all; next hop address 2001:db8:2::2;") + `
		protocol static { ipv4; route 198.18.9.0/24 blackhole; }
		protocol static { ipv6; route 2001:db8:9::/64 blackhole; }`)
	bird := n.a.BIRD(fmt.Sprintf(session, 1, 2, "export none; gateway recursive;", "export none; gateway recursive;") +
		"protocol static { ipv4; route 198.18.8.0/24 blackhole; }")
	labtest.Eventually(t, "BIRD to learn both routes", func() bool { return strings.Count(bird.Birdc("show route"), "AS64502") == 2 })
	dump := n.a.File("mrt")
	bird.Birdc(fmt.Sprintf(`mrt dump table "master*" to %q`, dump))
	mustMention(t, "the load", n.start("").CLI("route", "load", dump), "mrt", "2 added", "skipped")
	n.a.Reach(both(9, 1)...)
}
