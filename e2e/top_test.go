package e2e

import (
	"fmt"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"cairn/internal/lab"
)

// A terminal is a pseudo-terminal: a program has its device, and the test types
// and reads at the other end.
type terminal struct {
	t            *testing.T
	user, device *os.File
}

func newTerminal(t *testing.T) *terminal {
	t.Helper()
	term := &terminal{t: t}
	fd, err := unix.Open("/dev/ptmx", unix.O_RDWR|unix.O_NOCTTY|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	term.must(err)
	term.user = os.NewFile(uintptr(fd), "ptmx")
	term.must(unix.IoctlSetPointerInt(fd, unix.TIOCSPTLCK, 0))
	number, err := unix.IoctlGetInt(fd, unix.TIOCGPTN)
	term.must(err)
	term.device, err = os.OpenFile(fmt.Sprint("/dev/pts/", number), os.O_RDWR|unix.O_NOCTTY, 0)
	term.must(err)
	t.Cleanup(func() { term.user.Close(); term.device.Close() })
	return term
}

func (term *terminal) must(err error) {
	term.t.Helper()
	if err != nil {
		term.t.Fatal(err)
	}
}

func (term *terminal) settings() unix.Termios {
	settings, err := unix.IoctlGetTermios(int(term.device.Fd()), unix.TCGETS)
	term.must(err)
	return *settings
}

func (term *terminal) await(text string) {
	term.t.Helper()
	term.must(term.user.SetReadDeadline(time.Now().Add(lab.Patience)))
	for seen, next := "", []byte{0}; !strings.HasSuffix(seen, text); seen += string(next) {
		if _, err := term.user.Read(next); err != nil {
			term.t.Fatalf("no %q in %q: %v", text, seen, err)
		}
	}
}

// a ── router ── b
func TestTop(t *testing.T) {
	t.Parallel()
	n := newLine(t)
	cairn := n.start("")
	n.a.Expect(lab.Ping{To: ipv4.addr(2, 2), TTL: 1}, lab.TimeExceeded, ipv4.addr(1, 1))
	cairn.AwaitDrops("ttl-expired", 1)
	mustShow(t, cairn, "top --interval 100ms", "west", "WORKER", "ttl-expired 0 1")
	equal(t, "JSON reports", strings.Count(cairn.CLI("top", "--json", "--interval", "100ms", "--count", "2"), `"rx_pps"`), 4)

	for _, key := range []string{"q", "\x03"} {
		term := newTerminal(t)
		before := term.settings()
		cmd := cli("top", "--interval", "1h", "--socket", cairn.Socket)
		cmd.Env, cmd.Stdin, cmd.Stdout = []string{"TERM=xterm"}, term.device, term.device
		cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true, Setctty: true}
		start(t, cmd)
		term.await("TX BIT/S")
		term.must(unix.IoctlSetWinsize(int(term.device.Fd()), unix.TIOCSWINSZ, &unix.Winsize{Row: 20, Col: 30}))
		term.await("TX PPS\r") // now the last column
		_, err := term.user.WriteString(key)
		term.must(err)
		term.await("\x1b[?25h\x1b[?1049l")
		equal(t, "the exit code", wait(t, cmd), 0)
		equal(t, "the terminal's settings", term.settings(), before)
	}
}
