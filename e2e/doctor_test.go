package e2e

import (
	"encoding/json"
	"slices"
	"strings"
	"testing"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/vishvananda/netlink"

	"cairn/internal/lab"
	"cairn/internal/lab/labtest"
)

type finding struct{ Check, Interface, Level, Detail, Cure string }

// asNobody is a prefix that runs a command as an ordinary user.
var asNobody = []string{"setpriv", "--reuid=65534", "--regid=65534", "--clear-groups"}

// examine runs the doctor in a host, and returns its exit code and its findings
// by "check interface". It names a socket, to ask no daemon but the lab's.
func examine(t *testing.T, h *labtest.Host, wrapper []string, args ...string) (int, map[string]finding) {
	t.Helper()
	argv := slices.Concat(wrapper, []string{binary, "doctor", "--json", "--socket", h.File("sock")}, args)
	labtest.Need(t, argv[0])
	r := run(t, h.Command(argv[0], argv[1:]...))
	var list []finding
	if err := json.Unmarshal([]byte(r.stdout), &list); err != nil {
		t.Fatalf("%v: %+v", err, r)
	}
	findings := map[string]finding{}
	for _, f := range list {
		findings[strings.TrimSpace(f.Check+" "+f.Interface)] = f
	}
	return r.code, findings
}

// router ── b, by a port with an awkward name and everything wrong with it.
func TestDoctorsCuresWork(t *testing.T) {
	t.Parallel()
	const port = "it's;$(a)*"
	l := labtest.New(t)
	labtest.Need(t, "ip", "ethtool")
	router := l.Host("router")
	l.Connect(router.End(port), l.Host("b").End("eth0"), lab.MTU(9000), lab.Queues(4))
	router.Forward()
	router.Do(func() error {
		program, err := ebpf.NewProgram(&ebpf.ProgramSpec{Type: ebpf.XDP, Instructions: asm.Instructions{asm.Mov.Imm(asm.R0, 2), asm.Return()}})
		if err != nil {
			return err
		}
		defer program.Close()
		link, err := netlink.LinkByName(port)
		if err != nil {
			return err
		}
		const generic = 2
		return netlink.LinkSetXdpFdWithFlags(link, program.FD(), generic)
	})
	router.Run("ip", "link", "set", "dev", port, "down")
	config := "dataplane.interfaces = [\"" + port + "\"]"
	path := writeConfig(t, router, config)
	faults := map[string]string{
		"mtu " + port: "error", "xdp-program " + port: "error", "queues " + port: "warning",
		"link " + port: "warning", "forwarding " + port: "warning", "forwarding": "warning",
	}

	text := run(t, router.Command(binary, "doctor", "-c", path)).stdout
	code, findings := examine(t, router, nil, "-c", path)
	equal(t, "the exit code", code, 1)
	// Only these cures are applied: any other could reach beyond the namespace.
	for name, level := range faults {
		equal(t, name, findings[name].Level, level)
		mustMention(t, "the text", text, "\n"+findings[name].Cure+"\n")
		router.Run("sh", "-c", "PATH=$PATH:/usr/sbin; "+findings[name].Cure)
	}
	labtest.Eventually(t, "the carrier", func() bool {
		code, findings = examine(t, router, nil, "-c", path)
		return findings["link "+port].Level == "ok"
	})
	equal(t, "the exit code after the cures", code, 0)
	for name := range faults {
		equal(t, name+" after its cure", findings[name].Level, "ok")
	}
	router.StartCairn(binary, config)
}

// a ── router ── b
func TestDoctorWithAndWithoutADaemon(t *testing.T) {
	t.Parallel()
	n := newLine(t)
	expect := func(wrapper, args []string, wantCode int, name, level string, mentions ...string) {
		t.Helper()
		code, findings := examine(t, n.router, wrapper, args...)
		if code != wantCode || findings[name].Level != level {
			t.Errorf("%v doctor %v: want exit code %d and %s for %s, got %d and %+v", wrapper, args, wantCode, level, name, code, findings)
		}
		mustMention(t, name, findings[name].Detail, mentions...)
	}
	west := []string{"west"}
	expect(nil, west, 0, "mode west", "ok", "will bind in copy mode")
	expect(nil, []string{"north"}, 1, "link north", "error", "west")
	expect(nil, []string{"-c", writeConfig(t, n.router, lineConfig+"mode = 'zero-copy'")}, 1, "mode east", "error", "veth", "zero-copy")
	expect(without("-net_raw"), west, 1, "capabilities", "error", "CAP_NET_RAW")
	expect(asNobody, west, 0, "capabilities", "warning", "CAP_NET_ADMIN")
	expect(asNobody, west, 0, "mode west", "ok", "will bind in copy mode")
	mustFail(t, run(t, n.router.Command(binary, "doctor", "-c", n.router.File("absent"))), "absent")

	cairn := n.start("mode = 'generic'")
	expect(nil, west, 0, "mode west", "warning", "is bound in generic mode", "copy")
	expect(nil, west, 0, "offloads west", "warning", "segmentation")
	expect(nil, west, 0, "xdp-program west", "ok", "Cairn's own")
	expect(asNobody, west, 0, "xdp-program west", "warning", "cannot be asked")

	must(t, n.router.SetMTU("west", 3000))
	labtest.Eventually(t, "the daemon to notice", func() bool { return strings.Contains(cairn.Log(), "MTU is 3000") })
	expect(nil, west, 0, "link west", "warning", "3000", "restart")
}
