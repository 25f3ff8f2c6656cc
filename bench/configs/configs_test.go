// The race detector makes parsing whole tables seven times slower, and has
// nothing to find here.

//go:build !race

package configs

import (
	"encoding/binary"
	"errors"
	"net/netip"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"testing"

	"cairn/internal/config"
)

func TestEveryDestinationHasAnEntry(t *testing.T) {
	for _, name := range []string{"router", "relay", "ila"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			profile, err := os.ReadFile("../trex/cairn_" + name + ".py")
			if err != nil {
				t.Fatal(err)
			}
			const pktgenRange = `dst6?_min (\S+)\ndst6?_max (\S+)`
			all := entries(t, name)
			expectRange(t, "TRex", all, string(profile), `first="(\S+)", last="(\S+)"`)
			expectRange(t, "pktgen", all, output(t, pktgen(name)), pktgenRange)
			expectRange(t, "pktgen -e", entries(t, name, "512"), output(t, pktgen("-e", "512", name)), pktgenRange)
		})
	}
}

func TestPktgenSharesTheLoadExactly(t *testing.T) {
	settings := output(t, pktgen("-t", "3", "-n", "10", "-r", "5", "router"))
	got := regexp.MustCompile(`(count|ratep) \d+`).FindAllString(settings, -1)
	if want := []string{"count 4", "ratep 2", "count 3", "ratep 2", "count 3", "ratep 1"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestPktgenRefusesBadOptions(t *testing.T) {
	for args, want := range map[string]string{
		"-n 0 router":      "-n 0: give a whole number from 1",
		"-n 1 -t 2 router": "-n 1: give a whole number from 2",
		"-r fast relay":    "-r fast: give a whole number",
		"-T 0 relay":       "-T 0: give a whole number from 1",
		"-s 64 ila":        "-s 64: give a whole number from 82",
		"-e 1000 ila":      "power of two",
		"-e 262144 router": "to 131072",
		"-m 02:00 router":  "write it like",
		"bridge":           "choose router, relay or ila",
	} {
		out, err := pktgen(strings.Fields(args)...).CombinedOutput()
		var exit *exec.ExitError
		if !errors.As(err, &exit) || exit.ExitCode() != 2 || !strings.Contains(string(out), want) {
			t.Errorf("%s: got %v and %q, want status 2 and %q", args, err, out, want)
		}
	}
}

// pktgen is the script in the mode that only prints its settings.
func pktgen(args ...string) *exec.Cmd {
	return exec.Command("../pktgen/run", append([]string{"-p", "-i", "absent0", "-m", "02:00:00:00:00:01"}, args...)...)
}

func output(t *testing.T, cmd *exec.Cmd) string {
	t.Helper()
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%v: %v", cmd, err)
	}
	return string(out)
}

// entries parses a generated configuration, and returns the addresses that
// have an entry of the case's own kind.
func entries(t *testing.T, args ...string) (addrs []netip.Addr) {
	t.Helper()
	c, err := config.Parse(args[0], []byte(output(t, exec.Command("./generate", args...))))
	if err != nil {
		t.Fatal(err)
	}
	switch args[0] {
	case "router":
		for _, route := range c.Routes {
			addrs = append(addrs, route.Prefix.Addr())
		}
	case "relay":
		for _, mapping := range c.Overlay.Mappings {
			addrs = append(addrs, mapping.Prefix.Addr())
		}
	case "ila":
		for _, mapping := range c.ILA.Mappings {
			addrs = append(addrs, mapping.Address)
		}
	}
	return addrs
}

// expectRange finds a first and a last address in text, and requires that the
// entries are exactly the destinations from the one to the other.
func expectRange(t *testing.T, tool string, entries []netip.Addr, text, pattern string) {
	t.Helper()
	ends := regexp.MustCompile(pattern).FindStringSubmatch(text)
	if ends == nil {
		t.Fatalf("%s names no range:\n%s", tool, text)
	}
	addr, last := netip.MustParseAddr(ends[1]), netip.MustParseAddr(ends[2])
	for i, entry := range entries {
		if entry != addr || (addr == last) != (i == len(entries)-1) {
			t.Fatalf("%s sends from %s to %s, but entry %d of %d is %s", tool, ends[1], last, i+1, len(entries), entry)
		}
		addr = next(addr)
	}
	if len(entries) == 0 {
		t.Fatal("the configuration has no entries")
	}
}

// next steps the part of an address that the generators vary.
func next(addr netip.Addr) netip.Addr {
	if addr.Is4() {
		return addr.Next()
	}
	b := addr.As16()
	binary.BigEndian.PutUint32(b[10:], binary.BigEndian.Uint32(b[10:])+1)
	return netip.AddrFrom16(b)
}
