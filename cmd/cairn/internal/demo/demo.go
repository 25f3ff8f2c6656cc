// Package demo runs Cairn in a throwaway lab and tells what happened. Everything
// that it prints comes from real lookups, counters and frames, and is checked.
package demo

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	"cairn/internal/lab"
)

// A Scenario is one named demo.
type Scenario struct {
	name, summary string
	play          func(*stage)
}

// scenarios lists the demos; the first is the default.
var scenarios = []Scenario{
	{"tour", "BGP, the overlay and ILA", tour},
	{"aero", "a Client joins, is redirected to another Client, and follows its move", aero},
	{"iron", "a Client joins, is redirected to a Server, which hides a move", iron},
	{"ila", "an ILA gateway learns where a task is, and TCP survives its migration", migration},
	{"ila-tenants", "two IPv4 tenants with the same addresses are kept apart", ilaTenants},
	{"eaf", "the IPv4 header itself carries the way to an ETR, with no tunnel", eaf},
	{"apt", "a default mapper fills a cache, and TCP survives three failures", apt},
}

// Names lists the demos.
func Names() []string {
	var names []string
	for _, s := range scenarios {
		names = append(names, s.name)
	}
	return names
}

// Catalogue describes the demos, one on each line.
func Catalogue() string {
	var lines []string
	for _, s := range scenarios {
		lines = append(lines, fmt.Sprintf("  %-12s %s", s.name, s.summary))
	}
	lines[0] += " (the default)"
	return strings.Join(lines, "\n")
}

// Choose returns the demo that a command's arguments name.
func Choose(args []string) (Scenario, error) {
	if len(args) == 0 {
		return scenarios[0], nil
	}
	name := strings.Join(args, " ")
	for _, s := range scenarios {
		if s.name == name {
			return s, nil
		}
	}
	return Scenario{}, fmt.Errorf("there is no demo named %q: choose one of: %s", name, strings.Join(Names(), ", "))
}

// Run plays the demo until it ends or ctx does, and removes its lab. With keep,
// it leaves the lab standing, even after a failure, unless it was interrupted.
func (sc Scenario) Run(ctx context.Context, out io.Writer, keep bool) error {
	self, err := os.Executable()
	if err != nil {
		return err
	}
	l, err := lab.New()
	if err != nil {
		return err
	}
	if keep {
		l.Detach()
	}
	s := &stage{ctx: ctx, lab: l, binary: self, page: newPage(out)}
	s.line(s.paint(bold, "Cairn demo: "+sc.summary) + s.paint(faint, "  (lab "+l.Name()+")"))
	s.perform(sc.play)
	if s.err != nil {
		// Ctrl-C also ends the command that the demo was running, and that news may come first.
		select {
		case <-ctx.Done():
		case <-time.After(2 * time.Second):
		}
	}

	switch {
	case ctx.Err() != nil:
		s.err, keep = errors.New("interrupted"), false
	case s.err != nil:
		s.showLogs()
	default:
		s.title(fmt.Sprintf("All %d checks passed.", s.checks))
	}
	if keep {
		s.showWayIn()
		return s.err
	}
	if err := l.Close(); err != nil {
		return errors.Join(s.err, err)
	}
	s.line("The lab is gone. Run the demo with --keep to explore it.")
	return s.err
}

// showLogs gives the last words of each daemon, since the lab takes them along.
func (s *stage) showLogs() {
	const most = 10
	for _, r := range s.routers {
		s.heading("Log of " + r.host.Name())
		lines := strings.Split(strings.TrimSpace(r.Log()), "\n")
		for _, line := range lines[max(0, len(lines)-most):] {
			s.line("  " + line)
		}
		if drops, err := r.Drops(); err == nil {
			s.line("  drops: " + describeDrops(drops))
		}
	}
	s.line("")
}

func (s *stage) showWayIn() {
	s.heading("The lab " + s.lab.Name() + " is still running")
	s.line("  Configs and logs are in " + s.lab.Dir() + ". Try:\n")
	for _, command := range s.suggestions {
		s.line("    sudo " + command)
	}
	s.line("\n  Remove it with:\n")
	s.line("    sudo " + s.cairnCommand("demo --remove "+s.lab.Name()))
}

// cairnCommand is a command line for this binary, fit to paste into a shell.
func (s *stage) cairnCommand(args string) string {
	if strings.ContainsAny(s.binary, " \t\n'\"\\$`&;|<>()*?[]{}!#~") {
		return "'" + strings.ReplaceAll(s.binary, "'", `'\''`) + "' " + args
	}
	return s.binary + " " + args
}
