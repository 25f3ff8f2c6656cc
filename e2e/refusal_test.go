package e2e

import (
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/cilium/ebpf/link"

	"cairn/internal/lab"
	"cairn/internal/lab/labtest"
)

// a ── router ── b
//
// The fault is on the second port where it can be, so that the first must be undone.
func TestRefusesToStart(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		config   string
		mtu      int
		wrapper  []string
		mentions []string
	}{
		"unknown key":        {config: lineConfig + "idel = 'spin'", mentions: []string{"idel", "idle"}},
		"missing interface":  {config: "dataplane.interfaces = ['west', 'north']", mentions: []string{"north"}},
		"zero-copy on veth":  {config: lineConfig + "mode = 'zero-copy'", mentions: []string{"zero-copy", "auto"}},
		"oversized MTU":      {config: lineConfig, mtu: 9000, mentions: []string{"east", "MTU", "9000"}},
		"CPU that is absent": {config: lineConfig + "cpus = [1000]", mentions: []string{"1000"}},
		"no capabilities":    {config: lineConfig, wrapper: without("-all"), mentions: []string{"CAP_NET_ADMIN"}},
		"no CAP_NET_RAW":     {config: lineConfig, wrapper: without("-net_raw"), mentions: []string{"CAP_NET_RAW"}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			n := newLine(t, lab.MTU(max(c.mtu, 1500)))
			if c.wrapper != nil {
				labtest.Need(t, c.wrapper[0])
			}
			mustFail(t, n.runToEnd(t, c.config, c.wrapper...), c.mentions...)
			equal(t, "the program on west", xdpProgram(t, n.router, "west"), 0)
			equal(t, "the program on east", xdpProgram(t, n.router, "east"), 0)
		})
	}
}

// without is a prefix that runs a command with capabilities taken away.
func without(capabilities string) []string {
	return []string{"setpriv", "--bounding-set=" + capabilities, "--inh-caps=" + capabilities}
}

// a ── router ── b, with somebody else's program on east.
func TestRefusesToEvictAnotherProgram(t *testing.T) {
	t.Parallel()
	for name, mode := range map[string]link.XDPAttachFlags{"xdpdrv": link.XDPDriverMode, "xdpgeneric": link.XDPGenericMode} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			n := newLine(t)
			attachPassAll(t, n.router, "east", mode)
			foreign := xdpProgram(t, n.router, "east")

			mustFail(t, n.runToEnd(t, lineConfig), "XDP program", "east "+name+" off")
			equal(t, "the program on west", xdpProgram(t, n.router, "west"), 0)
			equal(t, "the program on east", xdpProgram(t, n.router, "east"), foreign)
		})
	}
}

func attachPassAll(t *testing.T, h *labtest.Host, name string, mode link.XDPAttachFlags) (attached link.Link) {
	t.Helper()
	const xdpPass = 2
	h.Do(func() error {
		port, err := h.Netlink().LinkByName(name)
		if err != nil {
			return err
		}
		program, err := ebpf.NewProgram(&ebpf.ProgramSpec{
			Type:         ebpf.XDP,
			Instructions: asm.Instructions{asm.Mov.Imm(asm.R0, xdpPass), asm.Return()},
		})
		if err != nil {
			return err
		}
		defer program.Close()
		attached, err = link.AttachXDP(link.XDPOptions{Program: program, Interface: port.Attrs().Index, Flags: mode})
		if err == nil {
			t.Cleanup(func() { attached.Close() })
		}
		return err
	})
	return attached
}

// runToEnd runs a daemon that is not expected to start.
func (n *line) runToEnd(t *testing.T, config string, wrapper ...string) result {
	t.Helper()
	argv := slices.Concat(wrapper, []string{binary, "run", "-c", writeConfig(t, n.router, config)})
	return run(t, n.router.Command(argv[0], argv[1:]...))
}

func writeConfig(t *testing.T, h *labtest.Host, config string) string {
	t.Helper()
	path, err := h.CairnConfig(config)
	if err != nil {
		t.Fatal(err)
	}
	return path
}

// mustFail requires exit code 1, and one line on standard error with the given words.
func mustFail(t *testing.T, r result, mentions ...string) {
	t.Helper()
	if r.code != 1 || r.stdout != "" || strings.Count(r.stderr, "\n") != 1 {
		t.Errorf("want exit code 1 and one line of error, got %+v", r)
	}
	mustMention(t, "the error", r.stderr, mentions...)
}

func mustMention(t *testing.T, what, text string, words ...string) {
	t.Helper()
	for _, word := range words {
		if !strings.Contains(text, word) {
			t.Errorf("%s does not mention %q:\n%s", what, word, text)
		}
	}
}

func cli(args ...string) *exec.Cmd { return exec.Command(binary, args...) }
