// Package doctor examines a machine for whatever would stop or slow Cairn, and
// prescribes the cure. It changes nothing and needs no privilege.
package doctor

import (
	"fmt"
	"os"
	"strings"

	"cairn/internal/api"
	"cairn/internal/config"
)

// The values of Finding.Level.
const (
	OK      = "ok"
	Warning = "warning" // Cairn works, but could work better
	Error   = "error"   // Cairn cannot work
)

// A Finding is the result of one check.
type Finding struct {
	Check     string `json:"check"`
	Interface string `json:"interface,omitempty"`
	Level     string `json:"level"`
	Detail    string `json:"detail"`
	Cure      string `json:"cure,omitempty"`   // a command for a POSIX shell
	Advice    string `json:"advice,omitempty"` // what no command can do
}

// An Exam says what to examine.
type Exam struct {
	Config *config.Config
	// Daemon is nil unless one answered. DaemonHidden says that one may be
	// running all the same.
	Daemon       *api.Summary
	DaemonHidden bool

	root     string // goes before /proc, /sys and /dev
	sudo     string // goes before a cure
	findings []*Finding
}

// Run makes every check, in the calling thread's network namespace.
func (e *Exam) Run() []*Finding {
	if os.Geteuid() != 0 {
		e.sudo = "sudo "
	}
	e.checkKernel()
	e.checkCapabilities()
	e.checkHugePages()
	e.checkIPv6Forwarding()
	cpus := e.checkCPUs()
	for _, name := range e.Config.Dataplane.Interfaces {
		if p, ok := e.inspect(name); ok {
			e.checkLink(p)
			e.checkProgram(p)
			e.checkMode(p)
			e.checkQueues(p, len(cpus))
			e.checkInterrupts(p, cpus)
			e.checkOffloads(p)
			e.checkIPv4Forwarding(p)
		}
	}
	return e.findings
}

// find records a finding, to which the caller may add a cure.
func (e *Exam) find(check, iface, level, format string, args ...any) *Finding {
	f := &Finding{Check: check, Interface: iface, Level: level, Detail: fmt.Sprintf(format, args...)}
	e.findings = append(e.findings, f)
	return f
}

// read returns the text of a file of the kernel's, or "" if there is none.
func (e *Exam) read(path string) string {
	text, _ := os.ReadFile(e.root + path)
	return strings.TrimSpace(string(text))
}
