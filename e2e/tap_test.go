package e2e

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/gopacket/gopacket/pcapgo"

	"cairn/internal/lab"
	"cairn/internal/lab/labtest"
)

// A tapCommand is a running trace or capture.
type tapCommand struct {
	*exec.Cmd
	t      *testing.T
	stdout bytes.Buffer
	notes  string // the file that takes its standard error
}

// startTap returns once the tap is on. Output goes to out, if that is not nil.
func startTap(t *testing.T, c *labtest.Cairn, out io.Writer, words string) *tapCommand {
	t.Helper()
	notes, err := os.CreateTemp(t.TempDir(), "notes")
	if err != nil {
		t.Fatal(err)
	}
	defer notes.Close()
	tap := &tapCommand{Cmd: tapCLI(c, words), t: t, notes: notes.Name()}
	if tap.Stdout, tap.Stderr = out, notes; out == nil {
		tap.Stdout = &tap.stdout
	}
	start(t, tap.Cmd)
	labtest.Eventually(t, "the tap to be on", func() bool { return strings.Contains(tap.said(), "Ctrl-C stops") })
	return tap
}

func tapCLI(c *labtest.Cairn, words string) *exec.Cmd {
	return exec.Command(binary, append(strings.Fields(words), "--socket", c.Socket)...)
}

func (c *tapCommand) said() string {
	text, _ := os.ReadFile(c.notes) // a failure shows as silence
	return string(text)
}

// finish checks how the command ends, and returns its output.
func (c *tapCommand) finish(code int, says string) string {
	c.t.Helper()
	if got := wait(c.t, c.Cmd); got != code || !strings.Contains(c.said(), says) {
		c.t.Fatalf("%v: exit code %d after %q; want %d after %q", c.Args[1:], got, c.said(), code, says)
	}
	return c.stdout.String()
}

func (c *tapCommand) signal(s os.Signal) {
	if err := c.Process.Signal(s); err != nil {
		c.t.Fatal(err)
	}
}

func awaitTapFree(t *testing.T, c *labtest.Cairn) {
	t.Helper()
	labtest.Within(t, 3*lab.Patience, "the tap to be free", func() bool { return tapCLI(c, "trace --duration 1ms").Run() == nil })
}

func expectInOrder(t *testing.T, text string, parts ...string) {
	t.Helper()
	rest, found := text, false
	for _, part := range parts {
		if _, rest, found = strings.Cut(rest, part); !found {
			t.Fatalf("%q is missing, or out of order, in:\n%s", part, text)
		}
	}
}

func TestTrace(t *testing.T) {
	eachFamily(t, func(t *testing.T, f family) {
		n := newLine(t)
		c, b := n.start(""), f.addr(2, 2)
		n.a.Reach(b)

		trace := startTap(t, c, nil, "trace -c 1 -i west host "+b)
		n.a.Reach(b)
		expectInOrder(t, trace.finish(0, "1 packet, 0 missed"), "input", "west from "+n.a.MAC("eth0").String(), "echo request",
			"lookup", "matches "+f.subnet(2), "output", "east to "+n.b.MAC("eth0").String())

		trace = startTap(t, c, nil, "trace -c 1 --drops --json --dst "+f.subnet(2))
		n.a.Reach(b)
		n.a.Expect(lab.Ping{To: b, TTL: 1}, lab.TimeExceeded, f.addr(1, 1))
		var packet struct {
			Steps []struct{ Stage, Reason, Prefix, Interface string }
		}
		if err := json.Unmarshal([]byte(trace.finish(0, "1 packet")), &packet); err != nil {
			t.Fatal(err)
		}
		var story []string
		for _, s := range packet.Steps {
			story = append(story, s.Stage+"="+s.Reason+s.Prefix+s.Interface)
		}
		equal(t, "steps", strings.Join(story, " "),
			"input=west lookup="+f.subnet(2)+"east drop=ttl-expired icmp-error= lookup="+f.subnet(1)+"west output=west")
	})
}

func TestTraceLooksInsideTunnels(t *testing.T) {
	t.Parallel()
	o := newOverlay(t, ipv6, "")
	o.startServer(ep1)
	user := ipv4.addr(ep1, 2)
	o.a.Reach(user)
	trace := startTap(t, o.cairn, nil, "trace -c 2 icmp and host "+user)
	o.a.Reach(user)
	expectInOrder(t, trace.finish(0, "2 packets"), "tunnel to "+o.locator(2), "encapsulate", ":8060", "output", "core", "decapsulate", "echo reply", "output", "edge")
}

func TestCapture(t *testing.T) {
	t.Parallel()
	labtest.Need(t, "tcpdump")
	n := newLine(t)
	c, b, path := n.start(""), ipv4.addr(2, 2), n.router.File("pcapng")
	n.a.Reach(b)
	began := time.Now()
	capture := startTap(t, c, nil, "capture -c 7 -s 60 -w "+path+" icmp")
	n.a.Expect(lab.Ping{To: b, Size: 200}, lab.Echoed, b)
	n.a.Expect(lab.Ping{To: b, TTL: 1}, lab.TimeExceeded, ipv4.addr(1, 1))
	capture.finish(0, "7 frames, 0 missed")

	file, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	tcpdump := exec.Command("tcpdump", "-nr", "-")
	tcpdump.Stdin = bytes.NewReader(file)
	expectInOrder(t, run(t, tcpdump).stdout, "198.18.1.2 > 198.18.2.2: ICMP echo request", "length 180", "ICMP echo reply", "198.18.1.1 > 198.18.1.2")

	reader, err := pcapgo.NewNgReader(bytes.NewReader(file), pcapgo.DefaultNgReaderOptions)
	if err != nil {
		t.Fatal(err)
	}
	var story []string
	for {
		data, info, options, err := reader.ReadPacketDataWithOptions()
		if errors.Is(err, io.EOF) {
			break
		}
		if err != nil || len(data) != min(60, info.Length) || info.Timestamp.Before(began) || info.Timestamp.After(time.Now()) {
			t.Fatalf("%d bytes, %+v, %v", len(data), info, err)
		}
		port, _ := reader.Interface(info.InterfaceIndex) // a failure shows as no name
		story = append(story, port.Name+[]string{"?", "<", ">"}[options.Flags.Direction]+strings.Join(options.Comments, ""))
	}
	equal(t, "frames", strings.Join(story, " "), "west< east> east< west> west< west<drop ttl-expired: the TTL or hop limit ran out west>")
}

func TestTapsEndCleanly(t *testing.T) {
	t.Parallel()
	n := newLine(t)
	c, b := n.start(""), ipv4.addr(2, 2)
	refused := func(words string, code int, says string) {
		t.Helper()
		got := run(t, tapCLI(c, words))
		equal(t, words, got.code, code)
		expectInOrder(t, got.stderr, says)
	}
	refused("trace -i north", 1, "west, east")
	refused("capture", 2, "-w FILE")
	refused("capture -w /dev/ptmx", 2, "not for a terminal")
	awaitTapFree(t, c)

	tap, path := startTap(t, c, nil, "trace"), n.router.File("pcapng")
	refused("capture -w "+path, 1, "another trace or capture is running")
	if _, err := os.Stat(path); err == nil {
		t.Error("a refused capture touched its file")
	}
	tap.signal(os.Interrupt)
	tap.finish(0, "0 missed")
	awaitTapFree(t, c)

	tap = startTap(t, c, nil, "capture -w -")
	tap.signal(os.Kill)
	tap.finish(-1, "")
	awaitTapFree(t, c)

	reader, writer, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	defer writer.Close()
	tap = startTap(t, c, writer, "capture -w -")
	reader.Close()
	n.a.Reach(b)
	tap.finish(0, "0 missed")
	awaitTapFree(t, c)

	tap = startTap(t, c, nil, "trace -c 0")
	c.Stop()
	tap.finish(1, "has stopped")
}

func TestSlowReaderCostsOnlyItsOwnFrames(t *testing.T) {
	t.Parallel()
	n := newLine(t)
	c := n.start("")
	stall := func() *tapCommand {
		tap := startTap(t, c, io.Discard, "capture -w -")
		tap.signal(syscall.SIGSTOP)
		n.a.Transfer(n.b, ipv4.addr(2, 2), 8<<20)
		return tap
	}
	tap := stall()
	tap.signal(syscall.SIGCONT)
	labtest.Eventually(t, "word of the losses", func() bool { return strings.Contains(tap.said(), "some go unreported") })
	tap.signal(os.Interrupt)
	if tap.finish(0, " missed"); strings.Contains(tap.said(), " 0 missed") {
		t.Errorf("the summary hides the losses: %s", tap.said())
	}
	awaitTapFree(t, c)

	tap = stall()
	awaitTapFree(t, c)
	tap.signal(syscall.SIGCONT)
	tap.finish(1, "not being read")
}
