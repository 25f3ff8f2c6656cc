package control

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"go.uber.org/zap"

	"cairn/internal/api"
	"cairn/internal/config"
	"cairn/internal/lab/labtest"
)

const doomedArg = "doomed-daemon"

// TestMain lets this binary be a daemon and its BGP child too.
func TestMain(m *testing.M) {
	switch args := os.Args[1:]; {
	case len(args) == 1 && args[0] == SpeakerArg:
		fmt.Fprintln(os.Stderr, RunSpeaker())
	case len(args) == 3 && args[0] == doomedArg:
		fmt.Fprintln(os.Stderr, runDoomed(args[1], panics[args[2]].cause))
	default:
		m.Run()
	}
}

var panics = map[string]struct {
	cause func(*daemon)
	stack string
}{
	"worker": {func(d *daemon) {
		_ = d.call(context.Background(), func() {
			d.rib.Tables().Publish(nil)
			d.dataplane.Wake()
			select {}
		})
	}, "dataplane.(*worker).poll"},
	"control goroutine": {func(d *daemon) {
		_ = d.call(context.Background(), func() {
			d.exporter.stop = func() { select {} } // an orderly shutdown would never end
			panic("in a change")
		})
		fmt.Println("the caller was answered")
	}, "control.(*daemon).loop"},
	"handler": {func(d *daemon) {
		_, _ = api.NewClient(d.Config.API.Socket).Reload(context.Background())
	}, "control.(*daemon).serveReload"},
}

// runDoomed runs a daemon, and calls cause on SIGUSR1.
func runDoomed(path string, cause func(*daemon)) error {
	c, err := config.Load(path)
	if err != nil {
		return err
	}
	d := newDaemon(Options{Config: c, Log: zap.NewNop(), Reread: func() (*config.Config, error) { panic("in a reload") }})
	now := make(chan os.Signal, 1)
	signal.Notify(now, syscall.SIGUSR1)
	go func() { <-now; cause(d) }()
	return d.run(context.Background())
}

func TestPanicEndsTheDaemon(t *testing.T) {
	self, err := os.Executable()
	must(t, err)
	l := labtest.New(t)
	router := l.Host("router")
	l.Connect(router.End("eth0", "192.0.2.1/24"), l.Host("peer").End("eth0", "192.0.2.2/24"))
	path, err := router.CairnConfig(`dataplane = {interfaces = ["eth0"], ring_size = 64}
		bgp = {asn = 64500, router_id = "192.0.2.1", neighbor = [{address = "192.0.2.2", asn = 64501, kind = "transit"}]}`)
	must(t, err)
	attached := func() bool {
		link, err := router.Netlink().LinkByName("eth0")
		must(t, err)
		return link.Attrs().Xdp != nil && link.Attrs().Xdp.ProgId != 0
	}
	// Each daemon but the first starts where another has just panicked.
	for name, c := range panics {
		daemon, err := router.Start("cairn", router.Command(self, doomedArg, path, name))
		must(t, err)
		must(t, daemon.AwaitSocket(router.File("sock")))
		var child string
		labtest.Eventually(t, "the BGP child", func() bool { child = childOf(daemon.PID()); return child != "" })
		if !attached() {
			t.Fatal("the daemon runs with no XDP program")
		}

		must(t, daemon.Signal(syscall.SIGUSR1))
		labtest.Eventually(t, "a panic in the "+name+" to end the daemon", daemon.Exited)
		exit, _ := errors.AsType[*exec.ExitError](daemon.Stop())
		if log := daemon.Log(); exit == nil || exit.ExitCode() != 2 || !strings.HasPrefix(log, "panic: ") || !strings.Contains(log, c.stack) {
			t.Errorf("%s: the daemon ended with %v, and printed:\n%s", name, exit, log)
		}
		labtest.Eventually(t, "the BGP child and the XDP program to go", func() bool {
			_, err := os.Readlink(filepath.Join(child, "exe")) // which a zombie lacks
			return err != nil && !attached()
		})
	}

	unit, err := os.ReadFile("../packaging/cairn.service")
	must(t, err)
	for _, line := range []string{"\nRestart=on-failure\n", "\nStartLimitIntervalSec=0\n", "\nWatchdogSec="} {
		if !strings.Contains(string(unit), line) {
			t.Errorf("without %q, systemd would not always start the daemon again", line)
		}
	}
}

// childOf returns the directory in /proc of a child of a process, if it has one.
func childOf(pid int) string {
	statuses, _ := filepath.Glob("/proc/[0-9]*/status")
	for _, path := range statuses {
		if text, _ := os.ReadFile(path); strings.Contains(string(text), fmt.Sprintf("\nPPid:\t%d\n", pid)) {
			return filepath.Dir(path)
		}
	}
	return ""
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
