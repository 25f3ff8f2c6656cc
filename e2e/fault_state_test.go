package e2e

import (
	"bytes"
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"cairn/internal/lab/labtest"
)

// a ── router ── b, which also holds 9.1. Package state tries damage of every kind.
func TestFaultDamagedStateFile(t *testing.T) {
	t.Parallel()
	n := newLine(t)
	hold(n.b, 9, 1)
	c, path := n.start(""), stateFile(n.router)
	c.CLI("route", "add", ipv4.subnet(9), ipv4.addr(2, 2))
	flow := n.a.Flow(n.b, ipv4.addr(9, 1))
	flow.Await()
	backup, err := os.ReadFile(path)
	must(t, err)
	cut := backup[:3*os.Getpagesize()]
	must(t, os.WriteFile(path, cut, 0o600))
	mustFail(t, tryCLI(t, c.Cairn, "", "route", "del", ipv4.subnet(9)), "damaged", "restore a copy")
	flow.ExpectWhole()
	c.Stop()

	mustFail(t, n.runToEnd(t, lineConfig), path, "damaged", "restore a copy")
	if after, err := os.ReadFile(path); err != nil || !bytes.Equal(after, cut) {
		t.Errorf("the file was changed (%v)", err)
	}
	must(t, os.WriteFile(path, backup, 0o600))
	n.start("")
	n.a.Reach(ipv4.addr(9, 1))
}

// a ── router ── b, and a second daemon for the port spare.
func TestFaultSecondDaemonOnTheSameStateOrSocket(t *testing.T) {
	t.Parallel()
	n := newLine(t)
	attach(n.Lab, n.router, "spare", "c", 3)
	c := n.start("")
	flow := n.a.Flow(n.b, ipv4.addr(2, 2))
	flow.Await()
	path := n.router.File("second.toml")
	for cure, files := range map[string][2]string{"its own state_dir": {"state", "second.sock"}, "its own api.socket": {"second", "sock"}} {
		config := fmt.Sprintf("state_dir = %q\napi.socket = %q\ndataplane.interfaces = ['spare']", n.router.File(files[0]), n.router.File(files[1]))
		must(t, os.WriteFile(path, []byte(config), 0o600))
		mustFail(t, run(t, n.router.Command(binary, "run", "-c", path)), "another daemon", cure)
		c.CLI("route", "add", ipv4.subnet(9), ipv4.addr(2, 2))
		c.CLI("route", "del", ipv4.subnet(9))
	}
	flow.ExpectWhole()
}

// a ── router ── b
func TestFaultLargeLoadKeepsTheDaemonHealthy(t *testing.T) {
	t.Parallel()
	count := labtest.Scale(200_000, 10_000_000)
	n := newLine(t)
	c := n.start(storedDomain)
	flow := n.a.Flow(n.b, ipv4.addr(2, 2))
	flow.Await()
	load := cli("mapping", "load", "-", "--socket", c.Socket)
	load.Stdin = strings.NewReader(identifierLines(count, "2001:db8:a:2::"))
	must(t, load.Start())
	loaded := make(chan error, 1)
	go func() { loaded <- load.Wait() }()
	labtest.Within(t, 10*time.Minute, "the load", func() bool {
		m := c.Metrics()
		if seen := int(m[`cairn_mappings{kind="ila"}`]); m["cairn_healthy"] != 1 || seen != 0 && seen != count {
			t.Fatalf("cairn_healthy is %v, with %d mappings", m["cairn_healthy"], seen)
		}
		return len(loaded) > 0
	})
	must(t, <-loaded)
	equal(t, "mappings", c.Summary().Mappings.ILA, count)
	flow.ExpectWhole()
}
