package demo

import (
	"fmt"
	"io"
	"os"

	"golang.org/x/sys/unix"
)

// A page lays out the demo's story, in colour on a terminal.
type page struct {
	out    io.Writer
	colour bool
	checks int
}

// Select Graphic Rendition codes.
const (
	bold  = "1"
	faint = "2"
	green = "32"
	cyan  = "36"
)

func newPage(out io.Writer) page {
	p := page{out: out}
	if f, ok := out.(*os.File); ok && os.Getenv("NO_COLOR") == "" && os.Getenv("TERM") != "dumb" {
		_, err := unix.IoctlGetTermios(int(f.Fd()), unix.TCGETS)
		p.colour = err == nil
	}
	return p
}

func (p *page) paint(style, text string) string {
	if !p.colour {
		return text
	}
	return "\x1b[" + style + "m" + text + "\x1b[0m"
}

func (p *page) line(text string) { fmt.Fprintln(p.out, text) }

func (p *page) title(text string) { p.line(p.paint(bold, text)) }

func (p *page) heading(text string) { p.line("\n" + p.paint(bold, text) + "\n") }

// passed reports a check that has just succeeded.
func (p *page) passed(format string, args ...any) {
	p.checks++
	p.line("  " + p.paint(green, "✓") + " " + fmt.Sprintf(format, args...))
}

// hop says what a host did with a packet.
func (p *page) hop(host, did string) {
	p.line("  " + p.paint(cyan, fmt.Sprintf("%-8s", host)) + " " + did)
}

// wire shows a packet between two hops.
func (p *page) wire(headers []string) {
	for _, h := range headers {
		p.line("    " + p.paint(faint, "│        "+h))
	}
}
