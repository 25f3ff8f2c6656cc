package doctor

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"cairn/internal/capability"
)

func (e *Exam) checkKernel() {
	release := e.read("/proc/sys/kernel/osrelease")
	var major, minor int
	_, unreadable := fmt.Sscanf(release, "%d.%d", &major, &minor)
	// Linux looks for the family before it asks for privilege.
	socket, err := unix.Socket(unix.AF_XDP, unix.SOCK_RAW|unix.SOCK_CLOEXEC, 0)
	if err == nil {
		unix.Close(socket)
	}
	switch {
	case unreadable != nil:
		e.find("kernel", "", Error, "/proc does not give the kernel's version").Cure = e.command("mount", "-t", "proc", "proc", "/proc")
	case e.Daemon != nil: // it works, whatever its number
		e.find("kernel", "", OK, "Linux %s", release)
	case slices.Compare([]int{major, minor}, []int{5, 11}) < 0:
		e.find("kernel", "", Error, "Linux %s is older than 5.11, which brought busy polling to AF_XDP", release).Advice = "Boot a newer kernel."
	case errors.Is(err, unix.EAFNOSUPPORT):
		e.find("kernel", "", Error, "Linux %s offers no AF_XDP", release).Advice = "Boot a kernel built with CONFIG_XDP_SOCKETS."
	default:
		e.find("kernel", "", OK, "Linux %s", release)
	}

	needsTun := e.Config.Overlay != nil || len(e.Config.ILA.Domains) > 0
	if _, err := os.Stat(e.root + "/dev/net/tun"); needsTun && errors.Is(err, os.ErrNotExist) {
		f := e.find("kernel", "", Error, "there is no /dev/net/tun, which an overlay or ILA node needs")
		f.Cure, f.Advice = e.command("modprobe", "tun"), "A container must be given that device."
	}
}

// checkCapabilities fails only root: another user may just be asking on behalf
// of a service that will be given its own.
func (e *Exam) checkCapabilities() {
	const check = "capabilities"
	held, err := capability.Effective()
	missing := strings.Join(held.Missing(), ", ")
	grant := "Give the container or service " + capability.Daemon + "."
	switch {
	case e.Daemon != nil:
		e.find(check, "", OK, "the running daemon has what it needs")
	case err != nil:
		e.find(check, "", Warning, "%v", err)
	case missing != "" && e.sudo != "":
		f := e.find(check, "", Warning, "this user cannot run the daemon, for lack of %s", missing)
		f.Cure, f.Advice = e.command("systemctl", "start", "cairn"), "The service is given them. Without it, use `sudo cairn run`."
	case missing != "":
		e.find(check, "", Error, "even root lacks %s here", missing).Advice = grant
	case !held.Has(unix.CAP_IPC_LOCK):
		e.find(check, "", Warning, "without CAP_IPC_LOCK, packet memory must fit in `ulimit -l`").Advice = grant
	case e.Config.BGP != nil && e.Config.BGP.Port < 1024 && !held.Has(unix.CAP_NET_BIND_SERVICE):
		e.find(check, "", Warning, "without CAP_NET_BIND_SERVICE, BGP may be refused port %d", e.Config.BGP.Port).Advice = grant
	default:
		e.find(check, "", OK, "this user can run the daemon")
	}
}

func (e *Exam) checkHugePages() {
	const check, path = "huge-pages", "/sys/kernel/mm/transparent_hugepage/enabled"
	switch setting := e.read(path); {
	case setting == "":
		e.find(check, "", Warning, "this kernel has no transparent huge pages, so big tables miss the TLB").Advice = "Boot a kernel built with CONFIG_TRANSPARENT_HUGEPAGE."
	case strings.Contains(setting, "[never]"):
		e.find(check, "", Warning, "transparent huge pages are off, so big tables miss the TLB").Cure = e.write("madvise", path)
	default:
		e.find(check, "", OK, "transparent huge pages are available")
	}
}

// checkCPUs returns the workers' CPUs.
func (e *Exam) checkCPUs() []int {
	list := e.read("/sys/devices/system/cpu/online")
	online, cpus := parseCPUs(list), e.Config.Dataplane.CPUs
	if len(online) == 0 { // no /sys: nothing to compare with
		online = append([]int{0}, cpus...)
	}
	if len(cpus) == 0 {
		cpus = online[len(online)-1:]
	}
	if i := slices.IndexFunc(cpus, func(cpu int) bool { return !slices.Contains(online, cpu) }); i >= 0 {
		e.find("cpus", "", Error, "CPU %d is absent or offline", cpus[i]).Advice = "Choose dataplane.cpus from " + list + "."
	} else {
		e.find("cpus", "", OK, "workers on CPUs %v", cpus)
	}
	return cpus
}

// parseCPUs reads the kernel's notation, such as "0-3,8".
func parseCPUs(list string) (cpus []int) {
	for span := range strings.SplitSeq(list, ",") {
		var first, last int
		switch n, _ := fmt.Sscanf(span, "%d-%d", &first, &last); n {
		case 1:
			cpus = append(cpus, first)
		case 2:
			for cpu := first; cpu <= last; cpu++ {
				cpus = append(cpus, cpu)
			}
		}
	}
	return cpus
}

// Linux decides to forward IPv6 for the whole host, and IPv4 by the interface
// that a packet came in on.
func (e *Exam) checkIPv6Forwarding() {
	e.checkForwarding("", "IPv6", "/proc/sys/net/ipv6/conf/all/forwarding")
}

func (e *Exam) checkIPv4Forwarding(p port) {
	e.checkForwarding(p.name, "IPv4", "/proc/sys/net/ipv4/conf/"+p.name+"/forwarding")
}

func (e *Exam) checkForwarding(iface, family, path string) {
	const check = "forwarding"
	if setting := e.read(path); setting == "" || setting == "0" {
		e.find(check, iface, OK, "Linux does not forward %s", family)
		return
	}
	f := e.find(check, iface, Warning, "Linux forwards %s too: while Cairn is stopped, traffic follows the kernel's routes", family)
	f.Cure, f.Advice = e.write("0", path), "Leave it on if you want that, or if this host routes for containers or VLANs."
}
