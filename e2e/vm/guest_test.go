//go:build vm

package vm

import (
	"bufio"
	"encoding/base64"
	"fmt"
	"net"
	"os"
	"strconv"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"cairn/internal/lab"
	"cairn/internal/lab/labtest"
)

// patience bounds every wait on a guest: emulation on a busy machine is slow.
const patience = 2 * time.Minute

// A machine says what to boot.
type machine struct {
	modules []string          // loaded at boot, with those that they need
	files   map[string]string // from a path in the guest to a path here
	ports   []port
}

// A port is a virtio-net device in the guest, whose far end is a tap in a host.
type port struct {
	name  string
	addrs []string
	peer  lab.End
}

// A guest is a running machine. It stops when its test ends.
type guest struct {
	ports   []port
	control *os.File
	answers *bufio.Reader
	qemu    *lab.Process
}

// boot starts a machine, and returns once its ports are up. The emulator runs
// in a host of its own, which has no links.
func boot(t *testing.T, l *labtest.Lab, m machine) *guest {
	t.Helper()
	labtest.Need(t, "qemu-system-x86_64")
	modules := loadOrder(t, nil, append([]string{"virtio_net"}, m.modules...))
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	check(t, err)
	g := &guest{ports: m.ports, control: os.NewFile(uintptr(pair[0]), "control")}
	g.answers = bufio.NewReader(g.control)
	t.Cleanup(func() { _ = g.control.Close() })

	host := l.Host("qemu")
	cmd := host.Command("nice", "qemu-system-x86_64", "-nodefaults", "-no-reboot", "-display", "none",
		"-accel", "tcg", "-smp", "2", "-m", "1024",
		"-kernel", built(t, "vm/vmlinuz"), "-initrd", initramfs(t, modules, m.files),
		"-append", "console=ttyS0 loglevel=5 panic=-1 mitigations=off",
		"-serial", "stdio", "-chardev", "socket,id=control,fd=3", "-serial", "chardev:control")
	cmd.ExtraFiles = []*os.File{os.NewFile(uintptr(pair[1]), "control")}
	for i, p := range m.ports {
		// Zero-copy needs the DMA API (iommu_platform) and queue_reset.
		cmd.Args = append(cmd.Args,
			"-netdev", fmt.Sprintf("tap,id=%s,fd=%d", p.name, 4+i),
			"-device", fmt.Sprintf("virtio-net-pci,netdev=%s,mac=%s,romfile=,disable-legacy=on,iommu_platform=on,queue_reset=on", p.name, g.mac(p.name)))
		cmd.ExtraFiles = append(cmd.ExtraFiles, openTap(t, p.peer))
	}
	g.qemu, err = host.Start("qemu", cmd)
	for _, file := range cmd.ExtraFiles {
		_ = file.Close()
	}
	check(t, err)
	t.Cleanup(func() {
		g.stop(t)
		if t.Failed() {
			t.Logf("the guest's console:\n%s", g.qemu.Log())
		}
	})
	g.answer(t, "boot")

	setup := []string{"echo 0 >/proc/sys/net/ipv6/conf/default/accept_dad", "ip link set lo up"}
	for _, name := range modules {
		setup = append(setup, "insmod /modules/"+name+".ko")
	}
	for i, p := range m.ports {
		setup = append(setup, fmt.Sprintf("ip link set eth%d name %s", i, p.name), "ip link set "+p.name+" up")
		for _, addr := range p.addrs {
			setup = append(setup, "ip address add "+addr+" dev "+p.name)
		}
	}
	g.run(t, strings.Join(setup, "\n"))
	return g
}

// openTap makes a tap device, which lasts as long as the file is open anywhere.
func openTap(t *testing.T, end lab.End) (tap *os.File) {
	t.Helper()
	request, err := unix.NewIfreq(end.Name)
	check(t, err)
	request.SetUint16(unix.IFF_TAP | unix.IFF_NO_PI)
	check(t, end.Host.Do(func() (err error) {
		if tap, err = os.OpenFile("/dev/net/tun", os.O_RDWR, 0); err != nil {
			return err
		}
		return unix.IoctlIfreq(int(tap.Fd()), unix.TUNSETIFF, request)
	}))
	link, err := end.Host.Netlink().LinkByName(end.Name)
	check(t, err)
	check(t, end.Host.Netlink().LinkSetUp(link))
	check(t, end.Host.AddAddrs(end.Name, end.Addrs...))
	return tap
}

// mac is the hardware address of one of the guest's ports.
func (g *guest) mac(name string) net.HardwareAddr {
	for i, p := range g.ports {
		if p.name == name {
			return net.HardwareAddr{2, 0, 0, 0, 0, byte(1 + i)}
		}
	}
	panic("the guest has no port " + name)
}

// try runs a script under `sh -e`, and returns its output and exit status.
func (g *guest) try(t *testing.T, script string) (output string, status int) {
	t.Helper()
	_, err := fmt.Fprintln(g.control, base64.StdEncoding.EncodeToString([]byte(script)))
	check(t, err)
	return g.answer(t, script)
}

// run is try for a script that must succeed.
func (g *guest) run(t *testing.T, script string) string {
	t.Helper()
	output, status := g.try(t, script)
	if status != 0 {
		t.Fatalf("in the guest: %s: exit status %d\n%s", script, status, output)
	}
	return output
}

func (g *guest) answer(t *testing.T, to string) (output string, status int) {
	t.Helper()
	check(t, g.control.SetReadDeadline(time.Now().Add(patience)))
	line, err := g.answers.ReadString('\n')
	if err != nil {
		g.stop(t) // a late answer would be taken for the next script's
		t.Fatalf("in the guest: %s: no answer: %v", to, err)
	}
	code, encoded, _ := strings.Cut(strings.TrimSpace(line), " ")
	status, err = strconv.Atoi(code)
	check(t, err)
	text, err := base64.StdEncoding.DecodeString(encoded)
	check(t, err)
	return string(text), status
}

// stop pulls the plug. It may be called again.
func (g *guest) stop(t *testing.T) {
	t.Helper()
	if err := g.qemu.Stop(); err != nil {
		t.Error(err)
	}
}
