package e2e

import (
	"bytes"
	"os"
	"slices"
	"strings"
	"testing"
)

// a ── router ── b, twice: with Linux as the router, and with Cairn.
//
// Both get the same packets, and must send the same bytes, but for the differences
// that the manual lists.
func TestSameAsLinux(t *testing.T) {
	t.Parallel()
	specimens := corpus(t)
	linux, cairn := newTestBench(t), newTestBench(t)
	linux.router.Forward()
	cairn.start("icmp_rate = 1000000")
	theirs, ours := linux.try(t, specimens), cairn.try(t, specimens)

	usual, seen := map[string]string{}, map[string]bool{}
	for i, s := range specimens {
		if s.oddity.name == "padding options" || s.oddity.name == "Hop-by-Hop padding" {
			usual[s.family.name+s.fate.name] = theirs[i].String()
		}
	}
	for i, s := range specimens {
		c := comparison{s, theirs[i], ours[i], usual[s.family.name+s.fate.name]}
		if c.linux.clearTOS() {
			seen[errorTOS] = true
		}
		if c.linux.equal(c.cairn) {
			continue
		}
		name := s.family.name + " " + s.oddity.name
		if seen[name] = true; !slices.ContainsFunc(differences, func(d difference) bool { return slices.Contains(d.packets, name) && d.holds(c) }) {
			t.Errorf("%v:\n sent %.80x\nLinux %v: %.100x %.100x\nCairn %v: %.100x %.100x",
				s, s.ip, c.linux, c.linux.forwarded, c.linux.errors, c.cairn, c.cairn.forwarded, c.cairn.errors)
		}
	}

	var rows []string
	for _, d := range differences {
		rows = append(rows, d.row)
		for _, name := range d.packets {
			if !seen[name] {
				t.Errorf("Linux and Cairn agree about %s, which the manual has under %q", name, d.row)
			}
		}
	}
	if listed := manualsDifferences(t); !slices.Equal(listed, rows) {
		t.Errorf("the manual lists %q\nwant %q", listed, rows)
	}
}

func manualsDifferences(t *testing.T) (rows []string) {
	page, err := os.ReadFile("../docs/forwarding.md")
	must(t, err)
	_, table, _ := strings.Cut(string(page), "| Packet | Linux | Cairn |\n|---|---|---|\n")
	table, _, _ = strings.Cut(table, "\n\n")
	for row := range strings.Lines(table) {
		rows = append(rows, strings.TrimSpace(strings.Split(row, "|")[1]))
	}
	return rows
}

type comparison struct {
	specimen
	linux, cairn response
	usual        string // what Linux does with a packet of this fate that has harmless options
}

// A difference is a row of the manual's table, the packets that show it, and
// what must be true of each that does.
type difference struct {
	row     string
	packets []string
	holds   func(comparison) bool
}

const errorTOS = "the TOS of errors"

var differences = []difference{
	{"Record Route, Timestamp, bytes after End of Options", []string{
		"IPv4 Record Route", "IPv4 Record Route, full", "IPv4 Record Route, bad pointer", "IPv4 Timestamp", "IPv4 bytes after the options' end",
	}, comparison.passesUnread},
	{"Hop-by-Hop options that are unknown or too long", []string{
		"IPv6 Hop-by-Hop option to discard", "IPv6 Hop-by-Hop option to report", "IPv6 Hop-by-Hop past the end",
	}, comparison.passesUnread},
	{"IPv4 source route", []string{"IPv4 loose source route", "IPv4 strict source route"}, outcomes("dropped", "error 3/5")},
	{"Source in 0/8, 169.254/16, 240/4 or ::ffff:0:0/96", []string{
		"IPv4 from 0.1.2.3", "IPv4 from 169.254.1.2", "IPv4 from 240.0.0.1", "IPv6 from ::ffff:198.18.1.2",
	}, outcomes("forwarded", "dropped")},
	{"Source is the router's own IPv4 address", []string{"IPv4 from the router"}, outcomes("dropped", "forwarded")},
	{"Link-local IPv6 source", []string{"IPv6 from fe80::2"}, func(c comparison) bool {
		return outcomes("error 1/2", "error 1/2")(c) && bytes.Equal(c.linux.errors[0][44:], c.cairn.errors[0][44:])
	}},
	{"Leaves by the link that it came from", []string{"IPv4 back to its link", "IPv6 back to its link"}, func(c comparison) bool {
		return len(c.linux.errors) == 1 && c.cairn.equal(response{forwarded: c.linux.forwarded})
	}},
	{"Fragmented here, with the reserved flag", []string{"IPv4 reserved flag"}, func(c comparison) bool {
		for _, piece := range c.linux.forwarded {
			patched(6, piece[6]|0x80)(piece)
		}
		return c.linux.equal(c.cairn)
	}},
	{"Fragmented here, and ends past 65,535 bytes", []string{"IPv4 fragment past 64 KiB"}, func(c comparison) bool {
		return len(c.linux.forwarded) > 1 && c.cairn.String() == "dropped"
	}},
	{"Undeliverable ICMP of a type above 18", []string{"IPv4 ICMP type 42", "IPv4 ICMP type 253"}, func(c comparison) bool {
		return outcomes("dropped", c.usual)(c)
	}},
	{"Undeliverable ICMPv6 redirect", []string{"IPv6 ICMP type 137"}, func(c comparison) bool {
		return len(c.linux.errors) == 1 && c.cairn.String() == "dropped"
	}},
	{"Any that causes an IPv4 error", []string{errorTOS}, nil},
}

func outcomes(linux, cairn string) func(comparison) bool {
	return func(c comparison) bool { return c.linux.String() == linux && c.cairn.String() == cairn }
}

// passesUnread says that Cairn did the usual, and left the options as they were.
func (c comparison) passesUnread() bool {
	sent := slices.Concat(c.cairn.forwarded, c.cairn.errors)
	addressesAndOptions := c.ip[12:headerSize(c.ip)]
	if is6(c.ip) {
		addressesAndOptions = c.ip[8:48]
	}
	return c.cairn.String() == c.usual && (sent == nil || bytes.Contains(sent[0], addressesAndOptions))
}

// clearTOS leaves IPv4 errors only their precedence, and reports whether any had more.
func (r response) clearTOS() (had bool) {
	for _, ip := range r.errors {
		if !is6(ip) && ip[1]&0x1f != 0 {
			had = true
			patched(1, ip[1]&^0x1f)(ip)
		}
	}
	return had
}
