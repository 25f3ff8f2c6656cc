package doctor

import (
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// queueInterrupt matches a line of /proc/interrupts for a receive queue, named
// like eth0-TxRx-3, eth0-rx-3, mlx5_comp3@pci:0000:01:00.0 or virtio1-input.3.
var queueInterrupt = regexp.MustCompile(`(?im)^ *(\d+):.*(?:rx|rxtx|comp|input|fp)[-._]?(\d+)(?:@\S+)?$`)

// checkInterrupts wants a queue's interrupt on its worker's CPU when the worker
// polls the driver itself. Otherwise the driver's work would compete with the
// worker's, and belongs on any other CPU.
func (e *Exam) checkInterrupts(p port, cpus []int) {
	const check = "interrupts"
	busyPoll := e.Config.Dataplane.BusyPoll == nil || *e.Config.Dataplane.BusyPoll
	isWorker := func(cpu int) bool { return slices.Contains(cpus, cpu) }
	spare := slices.DeleteFunc(parseCPUs(e.read("/sys/devices/system/cpu/online")), isWorker)

	found, own := 0, e.interruptsOf(p.name)
	var cures []string
	for _, match := range queueInterrupt.FindAllStringSubmatch(e.read("/proc/interrupts"), -1) {
		queue, err := strconv.Atoi(match[2])
		if err != nil || queue >= p.RxQueues || !slices.Contains(own, match[1]) {
			continue
		}
		found++
		path := "/proc/irq/" + match[1] + "/smp_affinity_list"
		switch now, worker := parseCPUs(e.read(path)), cpus[queue%len(cpus)]; {
		case busyPoll && !slices.Equal(now, []int{worker}):
			cures = append(cures, e.write(strconv.Itoa(worker), path))
		case !busyPoll && len(spare) > 0 && slices.ContainsFunc(now, isWorker):
			cures = append(cures, e.write(strconv.Itoa(spare[queue%len(spare)]), path))
		}
	}
	switch {
	case found == 0:
		e.find(check, p.name, OK, "none is known to belong to a queue")
		return
	case len(cures) == 0:
		e.find(check, p.name, OK, "each queue's is on the right CPU")
	case busyPoll:
		e.find(check, p.name, Warning, "%d of %d are not on the CPU of the worker that polls their queue", len(cures), found).Cure = strings.Join(cures, " && ")
	default:
		e.find(check, p.name, Warning, "%d of %d can interrupt a worker", len(cures), found).Cure = strings.Join(cures, " && ")
	}
	if e.isRunning("irqbalance") {
		e.find(check, p.name, Warning, "irqbalance is running, and may move them").Cure = e.command("systemctl", "disable", "--now", "irqbalance")
	}
}

func (e *Exam) interruptsOf(name string) (numbers []string) {
	// A virtio device's interrupts belong to the PCI device above it.
	for _, dir := range []string{"/device/msi_irqs", "/device/../msi_irqs"} {
		entries, _ := os.ReadDir(e.root + "/sys/class/net/" + name + dir)
		for _, entry := range entries {
			numbers = append(numbers, entry.Name())
		}
	}
	return numbers
}

func (e *Exam) isRunning(program string) bool {
	processes, _ := os.ReadDir(e.root + "/proc")
	return slices.ContainsFunc(processes, func(p os.DirEntry) bool { return e.read("/proc/"+p.Name()+"/comm") == program })
}
