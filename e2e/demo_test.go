package e2e

import (
	"bufio"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"cairn/internal/lab/labtest"
)

var labName = regexp.MustCompile(`cairn-[0-9a-f]{6}`)

// demo runs with an empty PATH, since it must need no other program.
func demo(t *testing.T, args ...string) *exec.Cmd {
	t.Helper()
	labtest.New(t) // for its check of the prerequisites
	cmd := cli(append([]string{"demo"}, args...)...)
	cmd.Env = []string{"PATH="}
	return cmd
}

func TestDemoPassesAndCleansUp(t *testing.T) {
	t.Parallel()
	r := run(t, demo(t))
	if r.code != 0 {
		t.Fatalf("the demo failed: %+v", r)
	}
	mustMention(t, "the demo", r.stdout, "UDP 8060", "2001:db8:a:2:3000:0:1:f07f", "SHA-256", "checks passed")
	mustBeGone(t, labName.FindString(r.stdout))
}

func TestDemosShowAJoinARedirectAndAMove(t *testing.T) {
	t.Parallel()
	for name, own := range map[string][]string{
		"aero": {"Redirect, which goes b → s2 → relay → s1 → a\n", "Neighbor Advertisement", "after the move, a ping went a → b\n"},
		"iron": {"Redirect, which goes s2 → relay → s1 → a\n", "a still finds", "after the move, a ping went a → s2 → b\n"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := run(t, demo(t, name))
			if r.code != 0 {
				t.Fatalf("the demo failed: %+v", r)
			}
			mustMention(t, "the demo", r.stdout, own...)
			mustMention(t, "the demo", r.stdout, "DHCPv6 Solicit", "rapid commit, 198.19.1.0/24, 2001:db8:1000:100::/56, signed",
				"the first ping went a → s1 → relay → s2 → b\n", "DHCPv6 Rebind", "checks passed")
			mustBeGone(t, labName.FindString(r.stdout))
		})
	}
}

func TestDemoShowsAMigration(t *testing.T) {
	t.Parallel()
	r := run(t, demo(t, "ila"))
	if r.code != 0 {
		t.Fatalf("the demo failed: %+v", r)
	}
	mustMention(t, "the demo", r.stdout, "2001:db8:a:1:3000:0:1:f080", "2001:db8:a:2:3000:0:1:f07f", "SHA-256", "no duplicate", "checks passed")
	mustBeGone(t, labName.FindString(r.stdout))
}

func TestDemoCleansUpOnCtrlC(t *testing.T) {
	t.Parallel()
	cmd := demo(t, "--keep")
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	stdout, err := cmd.StdoutPipe()
	if err != nil {
		t.Fatal(err)
	}
	start(t, cmd)
	var out strings.Builder
	for lines := bufio.NewScanner(stdout); !strings.Contains(out.String(), "before BGP") && lines.Scan(); {
		out.WriteString(lines.Text() + "\n")
	}
	// As a terminal does, signal the whole process group.
	if err := syscall.Kill(-cmd.Process.Pid, syscall.SIGINT); err != nil {
		t.Fatal(err)
	}
	_, _ = io.Copy(&out, stdout)
	equal(t, "the exit code", wait(t, cmd), 1)
	mustMention(t, "the demo", out.String(), "before BGP", "The lab is gone")
	mustBeGone(t, labName.FindString(out.String()))
}

func TestDemoKeepsItsLabUntilRemoved(t *testing.T) {
	t.Parallel()
	labtest.Need(t, "ip", "ping")
	r := run(t, demo(t, "--keep"))
	name := labName.FindString(r.stdout)
	t.Cleanup(func() { _ = cli("demo", "--remove", name).Run() })
	if r.code != 0 {
		t.Fatalf("the demo failed: %+v", r)
	}
	if len(remains(name)) == 0 {
		t.Fatal("nothing was kept")
	}

	// Follow the printed advice.
	advice := func(containing, more string) result {
		command := regexp.MustCompile(`sudo (.*` + containing + `.*)`).FindStringSubmatch(r.stdout)
		if command == nil {
			t.Fatalf("no advice about %s:\n%s", containing, r.stdout)
		}
		return run(t, exec.Command("sh", "-c", "PATH=$PATH:/usr/sbin; "+command[1]+more))
	}
	mustMention(t, "ping", advice(" ping ", " -c1 -W60").stdout, "1 received")
	mustMention(t, "lookup", advice(" lookup ", "").stdout, "tunnel")
	equal(t, "the exit code of --remove", advice(" --remove ", "").code, 0)
	mustBeGone(t, name)
	mustFail(t, advice(" --remove ", ""), name)
}

func TestDemoReportsFailureAndCleansUp(t *testing.T) {
	t.Parallel()
	labtest.New(t)
	labtest.Need(t, "setpriv")
	argv := append(without("-net_raw"), binary, "demo") // enough for a lab, but not for AF_XDP
	r := run(t, exec.Command(argv[0], argv[1:]...))
	equal(t, "the exit code", r.code, 1)
	mustMention(t, "the error", r.stderr, "CAP_NET_RAW")
	mustBeGone(t, labName.FindString(r.stdout))
}

func TestDemoAsksSudoForRoot(t *testing.T) {
	t.Parallel()
	const nobody = 65534
	asNobody := func(path string) result {
		cmd := demo(t, "--keep")
		cmd.Env = []string{"PATH=" + path}
		cmd.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: nobody, Gid: nobody}}
		return run(t, cmd)
	}
	mustFail(t, asNobody(""), "run it as root")

	// This sudo only prints what it is asked to run.
	sudo := filepath.Join(filepath.Dir(binary), "sudo")
	if err := os.Symlink("/bin/echo", sudo); err != nil {
		t.Fatal(err)
	}
	defer func() { _ = os.Remove(sudo) }()
	equal(t, "the request to sudo", asNobody(filepath.Dir(sudo)).stdout, "-- "+binary+" demo --keep\n")
}

func mustBeGone(t *testing.T, lab string) {
	t.Helper()
	if lab == "" {
		t.Fatal("the demo did not name its lab")
	}
	if left := remains(lab); len(left) > 0 {
		t.Errorf("the lab left behind %v", left)
	}
}

// remains lists a lab's namespaces, its directory, and the processes that log there.
func remains(lab string) []string {
	left, _ := filepath.Glob("/run/*/" + lab + "*")
	outputs, _ := filepath.Glob("/proc/[0-9]*/fd/2")
	for _, output := range outputs {
		if target, _ := os.Readlink(output); strings.Contains(target, lab) {
			left = append(left, output)
		}
	}
	return left
}
