package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"cairn/internal/capability"
	"cairn/internal/lab"
	"cairn/internal/lab/labtest"
)

// asService is a prefix that runs a command as the systemd unit would: as an
// ordinary user, with its capabilities and no others.
func asService(t *testing.T) []string {
	t.Helper()
	unit := output(t, "cat", "../packaging/cairn.service")
	list := func(key string) string {
		names := strings.Fields(strings.ToLower(regexp.MustCompile(`(?m)^` + key + `=(.*)`).FindStringSubmatch(unit)[1]))
		equal(t, key, strings.Join(names, ","), capability.Daemon)
		return "-all," + strings.ReplaceAll(strings.Join(names, ","), "cap_", "+")
	}
	ambient := list("AmbientCapabilities")
	return slices.Concat(asNobody, []string{"--no-new-privs", "--bounding-set=" + list("CapabilityBoundingSet"), "--inh-caps=" + ambient, "--ambient-caps=" + ambient})
}

// withOwnTunNode is a prefix that gives a command of the lab, in its private
// mounts, /dev/net/tun as udev makes it. A machine without udev keeps that to root.
var withOwnTunNode = []string{"sh", "-c", `mount -t tmpfs tmpfs /dev/net && mknod -m 666 /dev/net/tun c 10 200 && exec "$@"`, "sh"}

// a ── router ── b, with 8.1 and 9.1. BIRD announces subnet 9, and the route to
// subnet 8 is stored.
func TestEveryWayToGrantCapabilities(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		wrapper []string
		prepare string // a script, given a copy of the binary
	}{
		"service":                     {wrapper: asService(t), prepare: ":"},
		"root":                        {prepare: `chmod 700 "$1"`},
		"file capabilities":           {wrapper: asNobody, prepare: "setcap " + capability.Daemon + `=ep "$1"`},
		"root with file capabilities": {prepare: "setcap " + capability.Daemon + `=ep "$1"`},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			l := labtest.New(t)
			labtest.Need(t, "setpriv", "setcap")
			router := l.Host("router")
			a, b := attach(l, router, "west", "a", 1), attach(l, router, "east", "b", 3)
			hold(b, 8, 1)
			hold(b, 9, 1)
			b.BIRD(birdSpeaker(2, 9))

			// The lab's own directory is closed to other users.
			home, err := os.MkdirTemp(filepath.Dir(binary), "home")
			if err != nil {
				t.Fatal(err)
			}
			program, config, socket := filepath.Join(home, "cairn"), filepath.Join(home, "toml"), filepath.Join(home, "sock")
			text := fmt.Sprintf("state_dir = %q\napi.socket = %q\n", filepath.Join(home, "state"), socket) + lineConfig +
				"[bgp]\nasn = 64500\nrouter_id = '198.18.3.1'\n[[bgp.neighbor]]\naddress = '198.18.3.2'\nasn = 64502\npassive = true\n" +
				"[[ila.domain]]\nsir = '2001:db8:5::/64'\n" // for the tun device
			if err := os.WriteFile(config, []byte(text), 0o600); err != nil {
				t.Fatal(err)
			}
			output(t, "cp", binary, program)
			output(t, "chown", "-R", "65534:65534", home)
			output(t, "sh", "-c", "PATH=$PATH:/usr/sbin; "+c.prepare, "sh", program)

			for _, first := range []bool{true, false} {
				argv := slices.Concat(withOwnTunNode, c.wrapper, []string{program, "run", "-c", config})
				daemon, err := router.Start("cairn", router.Command(argv[0], argv[1:]...))
				if err == nil {
					err = daemon.AwaitSocket(socket)
				}
				if err != nil {
					t.Fatal(err)
				}
				if first {
					output(t, binary, "route", "add", ipv4.subnet(8), ipv4.addr(3, 2), "--socket", socket)
					for _, addr := range both(9, 1) {
						labtest.Eventually(t, "BGP's route to "+addr, func() bool { return a.Try(lab.Ping{To: addr}) == lab.Echoed })
					}
					expectConfinedSpeaker(t, daemon.PID())
					equal(t, "the tun device's rp_filter", router.Run("cat", "/proc/sys/net/ipv4/conf/cairn0/rp_filter"), "2\n")
					output(t, binary, "reload", "--socket", socket)
				}
				a.Reach(ipv4.addr(8, 1))
				if err := daemon.Stop(); err != nil {
					t.Fatalf("%v\n%s", err, daemon.Log())
				}
			}
		})
	}
}

// expectConfinedSpeaker requires every thread of the daemon's child to hold
// only the right to listen on port 179.
func expectConfinedSpeaker(t *testing.T, daemon int) {
	t.Helper()
	const only = 1 << unix.CAP_NET_BIND_SERVICE
	statuses, _ := filepath.Glob("/proc/[0-9]*/task/*/status")
	threads := 0
	for _, path := range statuses {
		status, _ := os.ReadFile(path) // other processes come and go
		if strings.Contains(string(status), fmt.Sprintf("\nPPid:\t%d\n", daemon)) {
			threads++
			mustMention(t, path, string(status), fmt.Sprintf("CapPrm:\t%016x", only), fmt.Sprintf("CapEff:\t%016x", only), "NoNewPrivs:\t1")
		}
	}
	if threads < 2 {
		t.Errorf("found %d threads of the BGP speaker", threads)
	}
}
