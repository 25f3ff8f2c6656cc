package lab

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"syscall"

	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"
)

// namespacesDir is where `ip netns` looks for names.
const namespacesDir = "/run/netns"

// visit calls enter, which moves the thread to another network namespace, then
// f, and brings the thread back even if f panics or ends the goroutine.
func visit(enter, f func() error) error {
	runtime.LockOSThread()
	home, err := netns.Get()
	if err != nil {
		runtime.UnlockOSThread()
		return err
	}
	defer func() {
		// A thread that cannot come home stays locked, and dies with its goroutine.
		if netns.Set(home) == nil {
			runtime.UnlockOSThread()
		}
		_ = home.Close()
	}()
	if err := enter(); err != nil {
		return err
	}
	return f()
}

// nameNamespace pins, at path, the network namespace that enter leads to.
func nameNamespace(path string, enter func() error) error {
	if err := os.MkdirAll(namespacesDir, 0o755); err != nil { //nolint:gosec // the mode that iproute2 gives it
		return err
	}
	if err := unix.Mknod(path, unix.S_IFREG|0o444, 0); err != nil {
		return &os.PathError{Op: "create", Path: path, Err: err}
	}
	err := visit(enter, func() error {
		return os.NewSyscallError("mount", unix.Mount("/proc/thread-self/ns/net", path, "", unix.MS_BIND, ""))
	})
	if err != nil {
		return errors.Join(err, os.Remove(path))
	}
	return nil
}

func deleteNamespace(path string) error {
	// `ip netns add` may have bound the directory over itself since, which
	// leaves a second mount beneath; removing the file reports what matters.
	_ = unix.Unmount(path, unix.MNT_DETACH)
	return os.Remove(path)
}

// os/exec cannot start a program in an existing namespace. So Command starts
// this executable again under the name below, and init enters the namespace
// and becomes the program before main would run.
const trampoline = "cairn-lab-enter"

func init() {
	if len(os.Args) < 4 || os.Args[0] != trampoline || os.Getuid() != 0 { // file capabilities are not for lending
		return
	}
	fmt.Fprintf(os.Stderr, "lab: run %s: %v\n", os.Args[3], become(os.Args[1], os.Args[2], os.Args[3:]))
	os.Exit(127)
}

// become returns only on failure. It relies on init being locked to its thread.
func become(namespace, resolvConf string, argv []string) error {
	ns, err := netns.GetFromPath(namespace)
	if err != nil {
		return err
	}
	if err := netns.Set(ns); err != nil {
		return err
	}
	// /sys/class/net shows the namespace of whoever mounted it. Command gave
	// this process its own mounts; where a container forbids the mount,
	// netlink still tells the truth.
	if unix.Mount("sysfs", "/sys", "sysfs", 0, "") != nil {
		_ = unix.Mount("sysfs", "/sys", "sysfs", unix.MS_RDONLY, "")
	}
	if unix.Access(resolvConf, unix.F_OK) == nil {
		if err := unix.Mount(resolvConf, "/etc/resolv.conf", "", unix.MS_BIND, ""); err != nil {
			return fmt.Errorf("cover /etc/resolv.conf: %w", err)
		}
	}
	return syscall.Exec(argv[0], argv, os.Environ()) //nolint:gosec // running the caller's program is the purpose
}

// Command is exec.Command for a program that runs inside the host.
func (h *Host) Command(name string, args ...string) *exec.Cmd {
	path, err := LookPath(name)
	return &exec.Cmd{
		Path:        "/proc/self/exe",
		Args:        append([]string{trampoline, h.path(), h.File("resolv.conf"), path}, args...),
		SysProcAttr: &syscall.SysProcAttr{Unshareflags: unix.CLONE_NEWNS},
		Err:         err,
	}
}

// SetResolver gives the host's programs, from their next start, a name server
// and a domain in place of the machine's.
func (h *Host) SetResolver(addr, domain string) error {
	return os.WriteFile(h.File("resolv.conf"), fmt.Appendf(nil, "nameserver %s\nsearch %s\n", addr, domain), 0o600)
}

// LookPath is exec.LookPath, but also tries /usr/sbin, where Debian keeps
// network tools off an ordinary PATH.
func LookPath(name string) (string, error) {
	path, err := exec.LookPath(name)
	if err != nil {
		if path, err := exec.LookPath("/usr/sbin/" + name); err == nil {
			return path, nil
		}
	}
	return path, err
}
