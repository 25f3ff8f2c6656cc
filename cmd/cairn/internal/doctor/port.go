package doctor

import (
	"net"
	"strconv"

	"cairn/internal/api"
	"cairn/internal/config"
	"cairn/internal/nic"
	"cairn/ringbuf"
)

// port is what is known about an interface.
type port struct {
	nic.Info
	nic.Tuning
	name     string
	up       bool
	carrier  bool
	program  uint32         // the id of an XDP program on it
	hook     string         // where that is attached
	bestMode string         // "" if the kernel does not say
	served   *api.Interface // nil unless a daemon is attached
	problem  string         // that the daemon has with it
}

func (e *Exam) inspect(name string) (p port, ok bool) {
	var err error
	var link *net.Interface
	if p.Info, err = nic.Inspect(name); err == nil {
		p.name, p.program, p.hook, err = nic.XDP(p.Index)
	}
	if err == nil {
		link, err = net.InterfaceByIndex(p.Index)
	}
	if err != nil {
		e.find("link", name, Error, "%v", err).Advice = "Name an Ethernet interface that `ip link` lists."
		return p, false
	}
	if p.Tuning, err = nic.ReadTuning(name); err != nil {
		e.find("offloads", name, Warning, "%v", err)
	}
	p.up, p.carrier, p.bestMode = link.Flags&net.FlagUp != 0, link.Flags&net.FlagRunning != 0, bestMode(p.Index)
	if e.Daemon != nil {
		for _, served := range e.Daemon.Interfaces {
			if served.Name != name {
				continue
			}
			if p.problem = served.Problem; served.Mode != "" {
				p.served = &served
			}
		}
	}
	return p, true
}

func (e *Exam) checkLink(p port) {
	switch {
	case p.problem != "" && p.served == nil:
		e.find("link", p.name, Error, "the daemon cannot attach: %s", p.problem)
	case !p.up:
		e.find("link", p.name, Warning, "the interface is down").Cure = e.command("ip", "link", "set", "dev", p.name, "up")
	case !p.carrier:
		e.find("link", p.name, Warning, "there is no carrier").Advice = "Check the cable and the other end."
	case p.problem != "":
		e.find("link", p.name, Warning, "%s", p.problem)
	default:
		e.find("link", p.name, OK, "up, driver %s", p.Driver)
	}
	if _, err := ringbuf.FrameSize(p.MTU); err != nil {
		e.find("mtu", p.name, Error, "%v", err).Cure = e.command("ip", "link", "set", "dev", p.name, "mtu", "1500")
	} else {
		e.find("mtu", p.name, OK, "%d", p.MTU)
	}
}

func (e *Exam) checkProgram(p port) {
	const check = "xdp-program"
	switch {
	case p.program == 0:
		e.find(check, p.name, OK, "none is attached")
	case p.served != nil:
		e.find(check, p.name, OK, "Cairn's own, id %d", p.program)
	case e.DaemonHidden:
		e.find(check, p.name, Warning, "program %d may be Cairn's own, but the daemon cannot be asked", p.program).Advice = "Ask again with sudo, or join the socket's group."
	default:
		f := e.find(check, p.name, Error, "another XDP program is attached, id %d", p.program)
		f.Cure = e.command("ip", "link", "set", "dev", p.name, p.hook, "off")
		f.Advice = "If a BPF link holds it, stop the process that loaded it instead. If that is Cairn, name its socket with --socket."
	}
}

// checkQueues wants one queue for each worker.
func (e *Exam) checkQueues(p port, workers int) {
	const check = "queues"
	var f *Finding
	switch {
	case p.RxQueues < workers:
		f = e.find(check, p.name, Warning, "%d for %d workers: those without one receive nothing here, and copy what they send", p.RxQueues, workers)
	case p.RxQueues > workers && p.MaxQueues > 0:
		f = e.find(check, p.name, Warning, "%d where %d would do: each spare one costs packet memory and polling", p.RxQueues, workers)
	default:
		e.find(check, p.name, OK, "%d, and every worker has one", p.RxQueues)
		return
	}
	count := strconv.Itoa(workers)
	switch {
	case p.MaxQueues < workers:
		f.Advice = "The device cannot have " + count + ": give it more queues, or list fewer dataplane.cpus."
		return
	case p.Combined:
		f.Cure = e.command("ethtool", "-L", p.name, "combined", count)
	default:
		f.Cure = e.command("ethtool", "-L", p.name, "rx", count, "tx", count)
	}
	if p.served != nil {
		f.Advice = "Stop the daemon first."
	}
}

// checkOffloads leaves out VLAN stripping, which the daemon turns off itself.
func (e *Exam) checkOffloads(p port) {
	const check = "offloads"
	before := len(e.findings)
	for _, feature := range []string{"rx-lro", "rx-gro-hw"} {
		if p.Features[feature] {
			e.find(check, p.name, Warning, "%s merges packets, which a router must not, and some drivers refuse XDP with it", feature).Cure = e.command("ethtool", "-K", p.name, feature, "off")
		}
	}
	generic := e.Config.Dataplane.Mode == config.ModeGeneric || p.served != nil && p.served.Mode == config.ModeGeneric
	if generic && p.Driver == "veth" {
		e.find(check, p.name, Warning, "in generic mode, TCP is lost unless the veth peer has segmentation offload off").Advice = "Run `ethtool -K PEER tso off` at the other end."
	}
	if len(e.findings) == before && p.Features != nil {
		e.find(check, p.name, OK, "none gets in the way")
	}
}
