package doctor

import (
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"cairn/internal/api"
	"cairn/internal/config"
	"cairn/internal/nic"
)

// machine returns an exam of a tree of files that stands in for /proc and /sys.
func machine(t *testing.T, files map[string]string) *Exam {
	t.Helper()
	root := filepath.Join(t.TempDir(), "it's a $tree")
	for path, text := range files {
		if err := os.MkdirAll(filepath.Dir(root+path), 0o700); err != nil {
			t.Fatal(err)
		}
		if err := os.WriteFile(root+path, []byte(text+"\n"), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	return &Exam{root: root, Config: &config.Config{Dataplane: config.Dataplane{Mode: config.ModeAuto}}}
}

// expect runs a check, requires findings of these levels, and returns the last.
func expect(t *testing.T, e *Exam, check func(), levels ...string) Finding {
	t.Helper()
	e.findings = nil
	check()
	var got []string
	for _, f := range e.findings {
		got = append(got, f.Level)
		if f.Level != OK && f.Cure == "" && f.Advice == "" {
			t.Errorf("no remedy for %+v", *f)
		}
	}
	if !slices.Equal(got, levels) {
		t.Fatalf("got levels %v, want %v", got, levels)
	}
	return *e.findings[len(got)-1]
}

func shell(t *testing.T, script string) string {
	t.Helper()
	out, err := exec.Command("sh", "-c", script).CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", script, err, out)
	}
	return string(out)
}

func TestQuotedWordsSurviveTheShell(t *testing.T) {
	for _, word := range []string{"eth0.7", "", "a;b", "it's", "$(echo)", "`echo`", "*", `a\b"`, "~", "\x1b[31m", "é\xff%s"} {
		quoted := quote(word)
		if got := shell(t, "printf '<%s>' "+quoted); got != "<"+word+">" {
			t.Errorf("%q, quoted as %s, came back as %q", word, quoted, got)
		}
		if strings.ContainsFunc(quoted, func(r rune) bool { return r < ' ' || r > '~' }) {
			t.Errorf("%q is not fit for a terminal", quoted)
		}
	}
}

func TestKernel(t *testing.T) {
	for release, level := range map[string]string{"4.19.0-27-amd64": Error, "5.10.0": Error, "5.11": OK, "6.1.0-rc1": OK, "": Error} {
		e := machine(t, map[string]string{"/proc/sys/kernel/osrelease": release})
		expect(t, e, e.checkKernel, level)
	}
	e := machine(t, map[string]string{"/proc/sys/kernel/osrelease": "6.12.0"})
	e.Config.Overlay = new(config.Overlay)
	if f := expect(t, e, e.checkKernel, OK, Error); f.Cure != "modprobe tun" {
		t.Errorf("without a tun device: %+v", f)
	}
}

func TestHugePages(t *testing.T) {
	const path = "/sys/kernel/mm/transparent_hugepage/enabled"
	e := machine(t, map[string]string{path: "always madvise [never]"})
	shell(t, expect(t, e, e.checkHugePages, Warning).Cure)
	if got := e.read(path); got != "madvise" {
		t.Errorf("the cure wrote %q", got)
	}
	expect(t, e, e.checkHugePages, OK)
}

func TestCPUs(t *testing.T) {
	e := machine(t, map[string]string{"/sys/devices/system/cpu/online": "0-2,8"})
	if got := e.checkCPUs(); !slices.Equal(got, []int{8}) {
		t.Errorf("by default the workers are on %v", got)
	}
	e.Config.Dataplane.CPUs = []int{2, 3}
	expect(t, e, func() { e.checkCPUs() }, Error)
}

func TestInterrupts(t *testing.T) {
	for driver, names := range map[string][2]string{
		"ice":    {"ice-wan0-TxRx-0", "ice-wan0-TxRx-1"},
		"mlx5":   {"mlx5_comp0@pci:0000:01:00.0", "mlx5_comp1@pci:0000:01:00.0"},
		"virtio": {"virtio1-input.0", "virtio1-input.1"},
	} {
		t.Run(driver, func(t *testing.T) {
			files := map[string]string{
				"/sys/devices/system/cpu/online": "0-3",
				"/proc/interrupts": "  CPU0 CPU1\n 40: 1 0 PCI-MSIX 0-edge wan0-config\n 41: 9 0 PCI-MSIX 1-edge " + names[0] +
					"\n 42: 9 0 PCI-MSIX 2-edge " + names[1] + "\n 50: 9 0 PCI-MSIX 1-edge other-TxRx-0\nNMI: 0 0 Non-maskable interrupts",
				"/proc/irq/50/smp_affinity_list": "0-3",
			}
			for _, irq := range []string{"40", "41", "42"} {
				files["/sys/class/net/wan0/device/msi_irqs/"+irq] = "msix"
				files["/proc/irq/"+irq+"/smp_affinity_list"] = "0-3"
			}
			e := machine(t, files)
			check := func() { e.checkInterrupts(port{name: "wan0", Info: nic.Info{RxQueues: 2}}, []int{2, 3}) }
			cure := func(want ...string) {
				t.Helper()
				shell(t, expect(t, e, check, Warning).Cure)
				for i, irq := range []string{"40", "41", "42", "50"} {
					if got := e.read("/proc/irq/" + irq + "/smp_affinity_list"); got != want[i] {
						t.Errorf("interrupt %s is on %s, want %s", irq, got, want[i])
					}
				}
				expect(t, e, check, OK)
			}
			cure("0-3", "2", "3", "0-3")
			e.Config.Dataplane.BusyPoll = new(false)
			cure("0-3", "0", "1", "0-3")

			shell(t, "mkdir "+quote(e.root+"/proc/77")+" && "+e.write("irqbalance", "/proc/77/comm"))
			expect(t, e, check, OK, Warning)
		})
	}
}

func TestModes(t *testing.T) {
	for _, c := range []struct{ want, best, bound, level string }{
		{"auto", "zero-copy", "", OK},
		{"auto", "", "", OK},
		{"zero-copy", "", "", OK},
		{"auto", "generic", "", Warning},
		{"copy", "zero-copy", "", Warning},
		{"zero-copy", "copy", "", Error},
		{"auto", "zero-copy", "copy", Warning},
		{"auto", "", "generic", Warning},
		{"auto", "copy", "copy", OK},
	} {
		t.Run(c.want+"/"+c.best+"/"+c.bound, func(t *testing.T) {
			e, p := machine(t, nil), port{bestMode: c.best}
			if e.Config.Dataplane.Mode = c.want; c.bound != "" {
				p.served = &api.Interface{Mode: c.bound}
			}
			expect(t, e, func() { e.checkMode(p) }, c.level)
		})
	}
}

// No virtual device has combined queues or merges packets in hardware.
func TestCuresForANetworkCard(t *testing.T) {
	e := machine(t, nil)
	e.sudo = "sudo "
	p := port{name: "wan0", Info: nic.Info{RxQueues: 63}, Tuning: nic.Tuning{MaxQueues: 63, Combined: true, Features: map[string]bool{"rx-lro": true}}}
	if f := expect(t, e, func() { e.checkQueues(p, 4) }, Warning); f.Cure != "sudo ethtool -L wan0 combined 4" {
		t.Errorf("too many queues: %+v", f)
	}
	if f := expect(t, e, func() { e.checkQueues(p, 64) }, Warning); f.Cure != "" {
		t.Errorf("more workers than the card can have queues: %+v", f)
	}
	if f := expect(t, e, func() { e.checkOffloads(p) }, Warning); f.Cure != "sudo ethtool -K wan0 rx-lro off" {
		t.Errorf("LRO: %+v", f)
	}
}
