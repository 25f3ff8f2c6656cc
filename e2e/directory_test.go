package e2e

import (
	"encoding/csv"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"cairn/internal/config"
)

func directoryServer(vps string) string {
	return "[overlay]\nrole = 'server'\nlocators = ['192.0.2.130']\nprefixes = [" + vps + "]\n"
}

const directoryVPs = "'203.0.113.0/24', '2001:db8:100::/40'"

func TestDirectoryCommands(t *testing.T) {
	t.Parallel()
	n := newLine(t)
	doomed := n.startDoomed(t, directoryServer(directoryVPs))
	path := filepath.Join(t.TempDir(), "clients.csv")
	enrolled := tryCLI(t, doomed, "", "client", "enroll", "a", "203.0.113.16/28", "2001:db8:100:1::/64",
		"--uplink", "up0", "--uplink", "up1", "--interface", "lan", "--server", "server.example")
	client, err := config.Parse("enroll's output", []byte(enrolled.stdout))
	if err != nil {
		t.Fatal(err, enrolled.stderr)
	}
	o := client.Overlay
	equal(t, "the Client's site", fmt.Sprint(client.Dataplane.Interfaces, o.Servers, o.Links), "[up0 up1 lan] [server.example] [{up0 200} {up1 197}]")
	plain := tryCLI(t, doomed, "", "client", "enroll", "b", "203.0.113.32/28")
	if _, err := config.Parse("enroll's output", []byte(plain.stdout)); err != nil || !strings.Contains(plain.stdout, "192.0.2.130") {
		t.Errorf("with no flags: %v, %+v", err, plain)
	}
	mustFail(t, tryCLI(t, doomed, "", "client", "enroll", "a", "203.0.113.48/28"), "enrolled already")
	mustFail(t, tryCLI(t, doomed, "", "client", "enroll", "c", "203.0.113.0/27"), "203.0.113.16/28 of the Client a")
	mustFail(t, tryCLI(t, doomed, "", "client", "enroll", "c", "198.18.0.0/28"), "outside every virtual prefix")
	equal(t, "a wrong flag", tryCLI(t, doomed, "", "client", "enroll", "c", "203.0.113.48/28", "--server", "no:port").code, 2)
	killDaemon(t, doomed)

	c := n.start(directoryServer(directoryVPs))
	if err := os.WriteFile(path, []byte("an older export"), 0o644); err != nil {
		t.Fatal(err)
	}
	c.CLI("client", "export", path)
	if info, err := os.Stat(path); err != nil || info.Mode().Perm() != 0o600 {
		t.Errorf("the exported file: %v, %v", info, err)
	}
	exported := c.CLI("client", "export")
	rows, err := csv.NewReader(strings.NewReader(exported)).ReadAll()
	if err != nil || len(rows) != 3 {
		t.Fatalf("exported %q: %v", rows, err)
	}
	equal(t, "a's row", strings.Join(rows[1], " "), "a "+string(o.Secret)+" 203.0.113.16/28 2001:db8:100:1::/64")

	c.CLI("client", "revoke", "b")
	mustFail(t, tryCLI(t, c.Cairn, "", "client", "revoke", "b"), "no Client")
	c.CLI("client", "enroll", "heir", "203.0.113.32/27")
	before := c.CLI("client", "list")
	mustFail(t, tryCLI(t, c.Cairn, "", "client", "load", path), "clients.csv:3", "heir", "--replace")
	mustFail(t, tryCLI(t, c.Cairn, "", "client", "load", "--replace", "-"), "no Clients")
	mustMention(t, "a dry run", c.CLI("client", "load", "--replace", "--dry-run", path), "1 added, 0 replaced, 1 unchanged, 1 revoked")
	equal(t, "the list after loads that changed nothing", c.CLI("client", "list"), before)
	c.CLI("client", "load", "--replace", path)
	equal(t, "the directory", c.CLI("client", "export"), exported)

	narrow := directoryServer("'203.0.113.0/24'")
	mustFail(t, reloadWith(t, n.router, lineConfig+narrow), "Client a would no longer fit")
	if seen := c.Log() + before + c.CLI("client", "list", "--json"); strings.Contains(seen, string(o.Secret)) {
		t.Errorf("the secret is in the log or a list:\n%s", seen)
	}
}

func TestLargeDirectory(t *testing.T) {
	t.Parallel()
	const clients = 100_000
	var file strings.Builder
	file.WriteString("id,secret,ipv4,ipv6\n")
	for i := range clients {
		fmt.Fprintf(&file, "c%06d,S%025d,,2001:db8:%x:%x::/64\n", i, i, 0x100+i>>15, 1+i&0x7fff)
	}
	n := newLine(t)
	doomed := n.startDoomed(t, directoryServer(directoryVPs))
	mustFail(t, tryCLI(t, doomed, file.String()+"last,SSSSSSSSSSSSSSSS,,2001:db8:100::/48\n", "client", "load", "-"), ":100002", "overlaps")
	mustMention(t, "the load", tryCLI(t, doomed, file.String(), "client", "load", "-").stdout, "100,000 added")
	killDaemon(t, doomed)

	// Clients that the configuration has ceased to fit are kept.
	c := n.start(directoryServer("'2001:db8:100::/47'"))
	equal(t, "inactive Clients", strings.Count(c.CLI("client", "list"), "inactive"), clients-2<<15)
	if c.CLI("client", "export") != file.String() {
		t.Error("the export differs from what was loaded")
	}
}
